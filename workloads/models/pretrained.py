"""The models `timm:NAME` and `hf:NAME`: a pretrained backbone with a fresh head.

A backbone turns a normalized sample into one vector. Its library is imported late, since it is
optional and takes seconds.
"""

import inspect
import re
from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
import torch
from annotated_types import Ge, Le
from PIL import Image
from torch import nn
from torch.nn import functional

from workloads.base import DataError, Description, refusing
from workloads.models.hub import Tell, download, essentials, read_json, require_extra
from workloads.models.shapes import output_count, try_out

LIBRARIES = {"timm": "timm", "hf": "transformers"}  # with their packages
_BILINEAR = 2  # as Pillow numbers it
_LONGEST_TEXT = 512

#: sentence-transformers' ways to pool, from the tokens' vectors and a column of 1s for real tokens.
_POOLINGS: dict[str, Callable[[torch.Tensor, torch.Tensor], torch.Tensor]] = {
    "cls": lambda x, real: x[:, 0],
    "max": lambda x, real: x.masked_fill(real == 0, -torch.inf).amax(1),
    "mean": lambda x, real: _weighted(x, real),
    "mean_sqrt_len_tokens": lambda x, real: _weighted(x, real) * real.sum(1) ** 0.5,
    "weightedmean": lambda x, real: _weighted(x, real.cumsum(1) * real),
    "lasttoken": lambda x, real: _weighted(x, (real.cumsum(1) == real.sum(1, True)) * real),
}


class Colours(NamedTuple):
    """How a model takes pixels of 0 to 1: in this order of channels, less `mean`, over `std`."""

    mean: Sequence[float]
    std: Sequence[float]
    is_bgr: bool = False


def _held(values: np.ndarray) -> torch.Tensor:
    return nn.Buffer(torch.tensor(values, dtype=torch.float32), persistent=False)


class Pixels(nn.Module):
    """From the data's normalization and size to the model's. The whole image is kept."""

    def __init__(self, description: Description, side: int, mode: str, colours: Colours) -> None:
        super().__init__()
        self.side, self.mode = side, mode
        self.scale, self.offset = _held(description.std / 255), _held(description.mean / 255)
        self.set_colours(colours)

    def set_colours(self, colours: Colours) -> None:
        self.is_bgr = bool(colours.is_bgr)
        self.mean, self.std = (_held(np.reshape(each, (-1, 1, 1))) for each in colours[:2])

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        x = x * self.scale + self.offset
        if x.shape[2:] != (self.side, self.side):
            x = functional.interpolate(x, (self.side, self.side), mode=self.mode, antialias=True)
        if self.is_bgr:
            x = x.flip(1)
        return (x.clamp(0, 1) - self.mean) / self.std  # which also turns grey into colour


class TimmImages(nn.Module):
    def __init__(self, folder: Path, description: Description, side: int | None) -> None:
        import timm

        super().__init__()
        config = read_json(folder / "config.json")
        if "architecture" not in config:
            raise DataError("it is not a timm model. For one of transformers, write `hf:`.")
        own = config.get("pretrained_cfg", config)
        resized: dict[str, Any] = {"img_size": side} if side and own.get("fixed_input_size") else {}
        network: Any = timm.create_model(f"local-dir:{folder}", True, num_classes=0, **resized)
        self.network, own = network, network.pretrained_cfg
        mode = "bilinear" if own["interpolation"] == "bilinear" else "bicubic"
        side = int(side or own["input_size"][-1])
        self.pixels = Pixels(description, side, mode, Colours(own["mean"], own["std"]))

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return self.network(self.pixels(x))


class HfImages(nn.Module):
    def __init__(self, folder: Path, description: Description, side: int | None) -> None:
        super().__init__()
        self.folder, self.network = folder, _transformer(folder, "vision_model")
        own, config = _processor_config(folder), self.network.config
        takes = inspect.signature(self.network.forward).parameters
        if "pixel_values" not in takes:
            raise DataError("it does not take images. Try `model: hf:facebook/dinov2-small`.")
        if not own:
            raise DataError("it has no preprocessor_config.json to say how it takes images")
        size = (own.get("do_center_crop", True) and own.get("crop_size")) or own.get("size", 224)
        if isinstance(size, dict) and not side:
            size = min(filter(None, size.values()))
        side = side or size
        mode = "bilinear" if own.get("resample", _BILINEAR) == _BILINEAR else "bicubic"
        self.pixels = Pixels(description, side, mode, _colours(folder))
        self.arguments: dict[str, Any] = {k: True for k in takes if k == "interpolate_pos_encoding"}
        if config.model_type == "vit_mae":  # It hides and shuffles patches, even in evaluation.
            config.mask_ratio = 0.0
            self.arguments["noise"] = torch.arange((side // config.patch_size) ** 2).float()
        names = (name for name, _ in self.network.named_parameters())
        self.has_class_token = any(re.search("cls|class_", name) for name in names)

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        arguments = dict(self.arguments)
        if "noise" in arguments:
            arguments["noise"] = arguments["noise"].to(x.device).expand(len(x), -1)
        output = self.network(pixel_values=self.pixels(x), **arguments)
        if getattr(output, "pooler_output", None) is not None:
            return output.pooler_output.flatten(1)
        hidden = output.last_hidden_state
        if hidden.dim() == 4:
            return hidden.mean((2, 3))
        return hidden[:, 0] if self.has_class_token else hidden.mean(1)


def _processor_config(folder: Path) -> dict[str, Any]:
    own = read_json(folder / "preprocessor_config.json")
    return own or read_json(folder / "processor_config.json").get("image_processor", {})


def stated_colours(folder: Path) -> Colours:
    """The mean and spread that the processor's file gives."""
    own = _processor_config(folder)
    if not own.get("do_normalize", True):
        return Colours([0.0] * 3, [1.0] * 3)
    return Colours(own.get("image_mean", [0.5] * 3), own.get("image_std", [0.5] * 3))


def _colours(folder: Path) -> Colours:
    """The colours, from what the processor does to black, white and red. Its file tells part."""
    stated = stated_colours(folder)
    images = [Image.new("RGB", (32, 32), colour) for colour in ("black", "white", "red")]
    try:
        processor = _loaded("AutoImageProcessor", folder)
        values = processor(images, return_tensors="pt")["pixel_values"].double().numpy()
        black, white, red = values[:, :, values.shape[2] // 2, values.shape[3] // 2]
    except Exception:  # The processor is the model's own code, or gives no plain images.
        return stated
    std = 1 / (white - black)
    seen = Colours((-black * std).tolist(), std.tolist(), is_bgr=(red - black).argmax() == 2)
    # The file's constants have no rounding in them.
    pairs = (seen.mean, stated.mean), (seen.std, stated.std)
    if not seen.is_bgr and all(np.allclose(a, b, atol=1e-4) for a, b in pairs):
        return stated
    return seen


class HfSentences(nn.Module):
    """Takes UTF-8 bytes, so that what a node sends does not depend on the tokenizer."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder, self.network = folder, _transformer(folder, "text_model")
        if "input_ids" not in inspect.signature(self.network.forward).parameters:
            raise DataError("it does not take text. Try hf:sentence-transformers/all-MiniLM-L6-v2.")
        if isinstance(getattr(self.network, "pooler", None), nn.Module):
            self.network.pooler = None  # Its weights would travel with no use.
        self.tokenizer = _loaded("AutoTokenizer", folder)
        if len(self.tokenizer) <= len(self.tokenizer.all_special_ids):
            raise DataError("it has no tokenizer. Save that into the model's folder too.")
        self.longest = min(
            self.tokenizer.model_max_length,
            getattr(self.network.config, "max_position_embeddings", _LONGEST_TEXT),
            read_json(folder / "sentence_bert_config.json").get("max_seq_length") or _LONGEST_TEXT,
        )
        self.pooling = _pooling(read_json(folder / "1_Pooling" / "config.json"))

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        rows = x.cpu().numpy().astype(np.uint8)
        texts = [row.tobytes().rstrip(b"\0").decode(errors="replace") for row in rows]
        tokens = self.tokenizer(texts, truncation=True, max_length=self.longest)["input_ids"]
        # Most sentences are far shorter than a batch's longest, so like lengths run together.
        order = np.argsort([len(ids) for ids in tokens], kind="stable")
        groups = groupby((tokens[i] for i in order), key=lambda ids: (len(ids) // 8).bit_length())
        pooled = torch.cat([self._pooled(list(group), x.device) for _, group in groups])
        return pooled[np.argsort(order)]

    def _pooled(self, tokens: list[list[int]], device: torch.device) -> torch.Tensor:
        # Padded here, since some tokenizers have no token for it.
        padding = self.tokenizer.pad_token_id or 0
        pieces = [torch.tensor(ids or [padding]) for ids in tokens]
        ids = nn.utils.rnn.pad_sequence(pieces, batch_first=True, padding_value=padding)
        mask = nn.utils.rnn.pad_sequence([torch.ones_like(p) for p in pieces], batch_first=True)
        return self.embed(ids.to(device), mask.to(device))

    def embed(self, ids: torch.Tensor, mask: torch.Tensor) -> torch.Tensor:
        """From tokens, padded on the right, to vectors. This part can be exported."""
        hidden = self.network(input_ids=ids, attention_mask=mask).last_hidden_state.float()
        return torch.cat([_POOLINGS[mode](hidden, mask[..., None]) for mode in self.pooling], 1)


def _weighted(x: torch.Tensor, weights: torch.Tensor) -> torch.Tensor:
    return (x * weights).sum(1) / weights.sum(1)


def _pooling(config: dict[str, Any]) -> list[str]:
    """The ways to pool. sentence-transformers names them since 5.4, and had flags before."""
    flags = [key.removeprefix("pooling_mode_") for key, value in config.items() if value is True]
    flagged = [m for m in _POOLINGS if {m, f"{m}_token", f"{m}_tokens"}.intersection(flags)]
    modes = config.get("pooling_mode") or flagged or ["mean"]
    modes = modes if isinstance(modes, list) else [modes]
    if not {*map(str, modes)} <= {*_POOLINGS}:
        raise DataError(f"its 1_Pooling/config.json pools by {modes}. Known are {[*_POOLINGS]}.")
    # Alone, this one differs from the mean only in length, which is scaled away.
    if modes == ["mean_sqrt_len_tokens"]:
        return ["mean"]
    return modes


def _transformer(folder: Path, tower: str) -> Any:
    """The encoder in that folder. Of a model with two, such as CLIP, the one named `tower`."""
    import transformers

    config = read_json(folder / "config.json")
    if "architecture" in config and "model_type" not in config:
        raise DataError("it is a timm model. Write `timm:` in place of `hf:`.")
    if config.get("model_type") not in transformers.CONFIG_MAPPING:
        mend = "A model's own code is never run, so upgrade transformers, or write a plugin."
        raise DataError(f"transformers does not know its type, {config.get('model_type')}. {mend}")
    kind = transformers.MODEL_MAPPING[transformers.CONFIG_MAPPING[config["model_type"]]]
    attention = "sdpa" if getattr(kind, "_supports_sdpa", False) else "eager"
    # Attention and kernels are named, or transformers could fetch some from its hub and run them.
    safely = {"use_safetensors": True, "use_kernels": False, "attn_implementation": attention}
    options = safely | {"dtype": torch.float32, "output_loading_info": True}
    network, report = _loaded("AutoModel", folder, **options)
    missing = {key for key in report["missing_keys"] if not key.endswith("num_batches_tracked")}
    if any(key.startswith("pooler.") for key in missing):
        network.pooler = None  # Classifiers are saved without it.
    missing = {key for key in missing if not key.startswith("pooler.")}
    if missing:
        raise DataError(f"its file lacks {len(missing)} of its tensors, such as {min(missing)}")
    if network.config.is_encoder_decoder:
        return network.get_encoder()
    return getattr(network, tower, network)


def _loaded(kind: str, folder: Path, **options: Any) -> Any:
    """What that class of transformers reads from the folder, with no bar and none of its code."""
    import transformers
    from transformers.utils import logging

    level, has_bars = logging.get_verbosity(), logging.is_progress_bar_enabled()
    logging.set_verbosity_error()  # or it would list the old head as unused
    logging.disable_progress_bar()
    try:
        load = getattr(transformers, kind).from_pretrained
        return load(folder, local_files_only=True, trust_remote_code=False, **options)
    finally:
        logging.set_verbosity(level)
        if has_bars:
            logging.enable_progress_bar()


class UnitScale(nn.Module):
    """Scales each vector to a mean square of 1, so that rates and codecs suit every backbone."""

    def forward(self, x: torch.Tensor) -> torch.Tensor:
        return functional.normalize(x.float(), dim=1) * x.shape[1] ** 0.5


@dataclass(frozen=True)
class PretrainedModel:
    """A pretrained backbone with a fresh linear head. `input_size` is the side that it sees."""

    library: str
    name: str
    folder: Path | None = None  # if the name is that of a folder

    def __call__(
        self,
        description: Description,
        input_size: Annotated[int, Ge(1), Le(4096)] | None = None,
        source: Path | None = None,
    ) -> nn.Module:
        folder = self.files(source)
        try:
            backbone = self._backbone(folder, description, input_size)
        except DataError as error:
            raise DataError(f"{self.library}:{self.name}: {error}") from None
        mend = "Try another input_size." if description.is_image else "Try another model."
        with refusing(f"{self.name} cannot take these samples", mend):
            width = try_out(backbone, description).shape[1]
        head = nn.Linear(width, output_count(description))
        # Random weights would be noise that the first bits must undo.
        nn.init.zeros_(head.weight)
        nn.init.zeros_(head.bias)
        return nn.Sequential(OrderedDict(backbone=backbone, scale=UnitScale(), head=head)).train()

    def files(self, source: Path | None, **tell: Tell) -> Path:
        """The folder to load from, downloaded if need be. Hosts are handed it as `source`."""
        require_extra(LIBRARIES[self.library])
        folder = source or self.folder or download(self.library, self.name, **tell)
        return essentials(folder.expanduser())

    def _backbone(self, folder: Path, description: Description, side: int | None) -> nn.Module:
        if description.is_text and self.library == "hf":
            if side is not None:
                raise DataError("input_size is the side of an image, and this is text. Remove it.")
            return HfSentences(folder)
        if not description.is_image:
            raise DataError("it takes images, or with hf: one column of text. Try `model: mlp`.")
        if description.sample_shape[0] not in (1, 3):
            raise DataError(f"it takes 1 or 3 channels, not {description.sample_shape[0]}")
        return {"timm": TimmImages, "hf": HfImages}[self.library](folder, description, side)


def find_pretrained(name: str, start: Path) -> PretrainedModel | None:
    """None unless the name has the form of one. A relative folder starts from `start`."""
    library, _, rest = name.partition(":")
    if library not in LIBRARIES or not rest:
        return None
    folder = start / Path(rest).expanduser()
    is_folder = rest.startswith((".", "~")) or Path(rest).is_absolute() or folder.is_dir()
    return PretrainedModel(library, rest, folder if is_folder else None)


def as_pretrained(factory: object) -> PretrainedModel | None:
    inner = getattr(factory, "__wrapped__", factory)
    return inner if isinstance(inner, PretrainedModel) else None


def portable(factory: object, options: Mapping[str, Any]) -> dict[str, Any]:
    """A model's options as they should be stored: with no path that holds only in this run."""
    model = as_pretrained(factory)
    return {**options, "source": model.folder} if model else dict(options)
