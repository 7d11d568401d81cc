"""The model's part of an export: its file, an ONNX graph of it, and the words for both."""

import contextlib
import importlib.util
import io
import json
import logging
import tempfile
import warnings
from pathlib import Path

import torch
from torch import nn

from harness.trained.loading import SINGLE_MODEL
from harness.trained.model import TrainedModel, tokenizing_parts

ONNX_FILE = "model.onnx"


def model_files(model: TrainedModel) -> tuple[dict[str, bytes], str]:
    """`model.safetensors` and, where it can be made, `model.onnx`.

    Returns:
        The files by name, and a Markdown section on how to use them, which says why if there is
        no ONNX file.
    """
    files = {SINGLE_MODEL: model.path.read_bytes()}
    opening = f"## The model\n\n`{SINGLE_MODEL}` is for `daqubench predict` and `load_model`.\n\n"
    if not all(map(importlib.util.find_spec, ("onnx", "onnxscript"))):
        return files, opening + "For ONNX, run `pip install 'daqubench[onnx]'` and export again.\n"
    try:
        files[ONNX_FILE] = _onnx(model)
    except Exception as error:  # A plugin's model may do anything.
        cause = str(error.__cause__ or error).strip().partition("\n")[0].replace("`", "'")
        return files, opening + f"No ONNX file, as torch could not convert it: `{cause}`\n"
    for part in tokenizing_parts(model):
        with tempfile.TemporaryDirectory() as folder:
            for path in filter(Path.is_file, map(Path, part.tokenizer.save_pretrained(folder))):
                files[f"tokenizer/{path.relative_to(folder).as_posix()}"] = path.read_bytes()
    return files, opening + _onnx_words(model)


class _FromTokens(nn.Module):
    """A sentence model without its tokenizer, which no graph can hold."""

    def __init__(self, model: TrainedModel) -> None:
        super().__init__()
        self.model = model

    def forward(self, ids: torch.Tensor, mask: torch.Tensor) -> torch.Tensor:
        (sentences,) = tokenizing_parts(self.model)
        vars(sentences)["forward"] = lambda _: sentences.embed(ids, mask)
        try:
            return self.model.from_samples(ids)
        finally:
            del vars(sentences)["forward"]


def _onnx(model: TrainedModel) -> bytes:
    dtype = torch.float32 if model.description.vocabulary is None else torch.int64
    inputs = {"samples": torch.zeros(3, *model.input_shape, dtype=dtype)}
    graph: nn.Module = model
    axes: list[dict[int, str]] = [{0: "rows"}]
    if tokenizing_parts(model):
        graph, axes = _FromTokens(model), [{0: "rows", 1: "tokens"}] * 2
        ids = torch.ones(3, 5, dtype=dtype)
        inputs = {"input_ids": ids, "attention_mask": ids.tril(2)}  # so that masking is traced too
    # The exporter tells of its own insides, and prints the whole graph when it fails.
    with contextlib.ExitStack() as quiet, contextlib.redirect_stderr(io.StringIO()):
        quiet.enter_context(warnings.catch_warnings(action="ignore"))
        quiet.callback(logging.disable, logging.root.manager.disable)
        logging.disable()
        program = torch.onnx.export(
            graph.eval(),
            tuple(inputs.values()),
            input_names=list(inputs),
            output_names=["logits" if model.class_names else "values"],
            dynamic_shapes=axes,
            dynamo=True,
            verbose=False,
        )
    assert program is not None
    for node in program.model.graph.all_nodes():
        node.metadata_props.clear()  # stack traces, with this machine's paths
    program.model.metadata_props["class_names"] = json.dumps(model.class_names)
    program.model.metadata_props["encoding"] = json.dumps(model.description.encoding)
    return program.model_proto.SerializeToString()


def _onnx_words(model: TrainedModel) -> str:
    shape = ", ".join(map(str, ("rows", *model.input_shape)))
    takes = f"`samples` of shape ({shape}): float32 in the data's own units, or int64 ids for text"
    for part in tokenizing_parts(model):
        takes = f"what `tokenizer/` gives: up to {part.longest} tokens, padded at the end"
    return (
        f"`{ONNX_FILE}` takes {takes}. It gives a regression's `values`, or `logits` for its "
        "metadata `class_names`. Any front end and normalization are in the graph. Decoding files, "
        "cutting windows, one-hot columns and filling gaps come before it, as its metadata "
        "`encoding` describes. Pixels go up to 255. Ids are the data's own, characters' places in "
        "`class_names`, or a sentence's UTF-8 bytes and then zeros.\n"
    )
