"""A batch on as few sheets as the image formats allow, and each sheet to bytes and back.

Both sides derive the layout. A reader checks the declared size first.

An AVIF file's container is about 280 bytes, and says nothing that the decoder does not know. So
only the AV1 stream is sent.
"""

import io
import struct
from dataclasses import dataclass

import numpy as np
from PIL import AvifImagePlugin, Image, ImageFile, JpegImagePlugin, WebPImagePlugin

from compressors.coding.framing import Reader, sized
from compressors.errors import DomainError, PayloadError

_MAX_SIDE = 16383  # WebP's limit, the lowest of the three
_MAX_PIXELS = 2**24
_MIN_WIDTH = 32  # a narrower sheet would leave the codecs' blocks half empty

_RIFF_HEADER = 20
_SMALL_CELL = 64

# The first byte of an AV1 unit that has a size field, which is a varint like ours.
_DELIMITER, _SEQUENCE_HEADER, _FRAME = b"\x12", b"\x0a", b"\x32"
_VERSION = bytes(4)  # and flags, of a "full box"


@dataclass(frozen=True)
class Sheet:
    """`count` cells in a strip as narrow as may be.

    AVIF codes a strip a little better than a square, and it leaves few cells blank or none.
    """

    count: int
    height: int  # of a cell
    width: int

    @property
    def columns(self) -> int:
        fewest = -(-self.count // (_MAX_SIDE // self.height))
        return min(self.count, max(fewest, _MIN_WIDTH // self.width))

    @property
    def rows(self) -> int:
        return -(-self.count // self.columns)

    @property
    def size(self) -> tuple[int, int]:
        """(width, height), as Pillow has it."""
        return self.columns * self.width, self.rows * self.height

    def join(self, images: np.ndarray) -> np.ndarray:
        """(count, height, width, channels) to one image. Blank cells are flat, so cheap."""
        cells = np.empty((self.rows * self.columns, *images.shape[1:]), np.uint8)
        cells[self.count :] = images[-1].mean(axis=(0, 1))  # another colour would bleed into it
        cells[: self.count] = images
        grid = cells.reshape(self.rows, self.columns, self.height, self.width, -1)
        return grid.swapaxes(1, 2).reshape(self.size[1], self.size[0], -1)

    def split(self, sheet: np.ndarray) -> np.ndarray:
        grid = sheet.reshape(self.rows, self.height, self.columns, self.width, -1)
        cells = grid.swapaxes(1, 2).reshape(-1, self.height, self.width, grid.shape[-1])
        return cells[: self.count]


def sheets_for(count: int, height: int, width: int) -> list[Sheet]:
    if max(height, width) > _MAX_SIDE:
        raise DomainError(f"image takes sides of at most {_MAX_SIDE} pixels. Lower resolution.")
    cells = (_MAX_SIDE // height) * (_MAX_SIDE // width)
    most = max(1, min(cells, _MAX_PIXELS // (height * width)))
    return [Sheet(min(most, count - first), height, width) for first in range(0, count, most)]


def write_sheet(image: Image.Image, sheet: Sheet, form: str, quality: int, speed: int) -> bytes:
    file = io.BytesIO()
    if form == "jpeg":
        image.save(file, form, quality=quality, optimize=True)
        return sized(file.getvalue())
    if form == "webp":
        image.save(file, form, quality=quality, method=6)
        return sized(file.getvalue()[_RIFF_HEADER:])
    # Chosen for the least squared error at a given size, since no eye will see these images.
    advanced = {"tune": "psnr", "enable-cdef": "1", "min-partition-size": "8"}
    if max(sheet.height, sheet.width) <= _SMALL_CELL:
        advanced["loopfilter-control"] = "0"  # deblocking would smear one cell into the next
    colours = {"RGB": "4:4:4", "L": "4:0:0"}[image.mode]
    settings = {"codec": "aom", "subsampling": colours, "max_threads": 1, "autotiling": False}
    image.save(file, form, quality=quality, speed=speed, advanced=advanced, **settings)
    return strip_avif(file.getvalue())


def read_sheet(reader: Reader, sheet: Sheet, form: str, channels: int) -> np.ndarray:
    try:
        with _opened(reader, sheet, form, channels) as image:
            _require_size(image.size, sheet.size)
            return np.asarray(image.convert({1: "L", 3: "RGB"}[channels]))
    except (OSError, SyntaxError, RuntimeError, ValueError, EOFError) as error:
        raise PayloadError(f"the payload holds a malformed image: {error}") from None


def _opened(reader: Reader, sheet: Sheet, form: str, channels: int) -> ImageFile.ImageFile:
    if form == "avif":
        return AvifImagePlugin.AvifImageFile(io.BytesIO(rebuild_avif(reader, sheet.size, channels)))
    frame = reader.sized()
    if form == "jpeg":
        return JpegImagePlugin.JpegImageFile(io.BytesIO(frame))  # reads the header only
    _require_size(struct.unpack("<6xHH", Reader(frame).take(10)), sheet.size)  # opening allocates
    header = struct.pack("<4sI8sI", b"RIFF", len(frame) + 12, b"WEBPVP8 ", len(frame))
    return WebPImagePlugin.WebPImageFile(io.BytesIO(header + frame))


def _require_size(size: tuple[int, ...] | None, wanted: tuple[int, int]) -> None:
    if size != wanted:
        raise PayloadError(f"it is no still image of the size {wanted}")


def strip_avif(file: bytes) -> bytes:
    """The sequence header and the frame, each behind its length."""
    boxes, contents = Reader(file), {}
    while boxes.position < len(file):
        size, name = struct.unpack(">I4s", boxes.take(8))
        contents[name] = boxes.take(size - 8)
    units, bodies = Reader(contents[b"mdat"]), {}
    while units.position < len(contents[b"mdat"]):
        kind = units.take(1)
        bodies[kind] = units.sized()
    if bodies.keys() - {_DELIMITER} != {_SEQUENCE_HEADER, _FRAME}:
        raise RuntimeError("Pillow wrote an AVIF file that is not one plain still image")
    return sized(bodies[_SEQUENCE_HEADER]) + sized(bodies[_FRAME])


def rebuild_avif(reader: Reader, size: tuple[int, int], channels: int) -> bytes:
    """The file for an 8-bit, full-range image, 4:4:4 or grey. Refuses a stream of another size."""
    header, frame = reader.sized(), reader.sized()
    _require_size(_declared_size(header), size)
    stream = _DELIMITER + sized(b"") + _SEQUENCE_HEADER + sized(header) + _FRAME + sized(frame)
    kind = _box(b"ftyp", b"avif", bytes(4), b"avifmif1miaf")
    offset = len(kind) + len(_meta(size, channels, 0, 0)) + 8
    return kind + _meta(size, channels, offset, len(stream)) + _box(b"mdat", stream)


def _declared_size(header: bytes) -> tuple[int, int] | None:
    """From a reduced still-picture header, whose size no frame can override."""
    bits = f"{int.from_bytes(header[:7].ljust(7, bytes(1)), 'big'):056b}"
    if bits[3:5] != "11":
        return None
    width_end = 18 + int(bits[10:14], 2) + 1
    height_end = width_end + int(bits[14:18], 2) + 1
    return int(bits[18:width_end], 2) + 1, int(bits[width_end:height_end], 2) + 1


def _meta(size: tuple[int, int], channels: int, offset: int, length: int) -> bytes:
    properties = [
        _box(b"ispe", _VERSION, struct.pack(">II", *size)),
        _box(b"pixi", _VERSION, bytes([channels] + [8] * channels)),
        _box(b"av1C", b"\x81\x20\x00\x00" if channels == 3 else b"\x81\x00\x1c\x00"),
        _box(b"colr", b"nclx", struct.pack(">HHHB", 1, 13, 6, 0x80)),  # sRGB, BT.601, full range
    ]
    all_to_item_1 = _box(b"ipma", _VERSION, struct.pack(">IHB4B", 1, 1, 4, 1, 2, 0x83, 4))
    item = _box(b"infe", b"\x02\0\0\0", struct.pack(">HH", 1, 0), b"av01\0")
    return _box(
        b"meta",
        _VERSION,
        _box(b"hdlr", _VERSION, bytes(4), b"pict", bytes(13)),
        _box(b"pitm", _VERSION, struct.pack(">H", 1)),
        _box(b"iloc", _VERSION, struct.pack(">BBHHHHII", 0x44, 0, 1, 1, 0, 1, offset, length)),
        _box(b"iinf", _VERSION, struct.pack(">H", 1), item),
        _box(b"iprp", _box(b"ipco", *properties), all_to_item_1),
    )


def _box(name: bytes, *parts: bytes) -> bytes:
    body = b"".join(parts)
    return struct.pack(">I4s", 8 + len(body), name) + body
