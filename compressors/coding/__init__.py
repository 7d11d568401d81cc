"""Building blocks of payloads, for your own compressor too."""

from compressors.coding.entropy import entropy_decode, entropy_encode
from compressors.coding.floats import finite_array
from compressors.coding.framing import Reader, float32, sized, varint
from compressors.coding.packing import pack, packed_size, unpack
from compressors.coding.seeds import generator

__all__ = [
    "Reader",
    "entropy_decode",
    "entropy_encode",
    "finite_array",
    "float32",
    "generator",
    "pack",
    "packed_size",
    "sized",
    "unpack",
    "varint",
]
