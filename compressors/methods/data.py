"""The methods around a data compressor, which send samples or a frozen backbone's features."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

from compressors import options
from compressors.base import Compressor, Facts
from compressors.data.daqusgd import DaQuSGD
from compressors.data.image import ImageCodec, require_images
from compressors.errors import DomainError, OptionError
from compressors.methods.base import Receiver, Sender, Setup, Task
from compressors.methods.data_round import DataReceiver, DataSender, SampleCollector
from compressors.methods.method import CODEC_WORDS, Delivery, Method, Theory, plural, spelled
from compressors.options import Component, Count, Fraction, NonNegative, Positive, map_paths
from compressors.spaces import Choice, Range, SearchFacts, Space

_NEED_REPLAY = ("select_epochs", "send_rounds", "replay_megabytes", "refine")


@dataclass(frozen=True)
class DataMethod(Method):
    """The method around any data compressor.

    Args:
        select: Which samples a node sends. `loss` sends those whose loss exceeds a threshold, and
            `theory` those above 1/(4t) in round t. `unbiased` sends the others too, with
            probability p = `select_share` and weight 1/p. `random` is the control.
        select_factor: The threshold, over the mean loss that the agent trained on in the last
            epoch. It is 0 in the first epoch, and halves after an epoch with no samples.
        select_share: The probability under `random` and `unbiased`, and the share that the first
            epoch sends under replay with selection.
        select_epochs, send_rounds: Under replay, nodes fall silent after this many. `send_rounds`
            excludes selection by loss.
        average: Whether the summed gradient is divided by the batch's size before selection, or by
            the number selected.
        correction: The paper's GradCorrQ, once for the batch's mean gradient. It needs `lipschitz`.
        lipschitz: The constant C_z of that correction.
        shared_randomness: The correction is 1 bit with it, and 1 + ⌈log h⌉ without, in whole bytes.
        replay: A node sends a sample at most once, and the agent fills its batches with samples
            that it has kept. It excludes `correction` and `select: unbiased`.
        replay_megabytes: Past this, the agent drops its oldest messages.
        refine: Under replay and selection by loss, compressor options for all after the first
            epoch, such as `{quality: 30}`. A hard sample is then sent once more.
    """

    select: Literal["none", "loss", "theory", "unbiased", "random"] = "none"
    select_factor: NonNegative = 0.2
    select_share: Fraction = 0.5
    select_epochs: Count | None = None
    send_rounds: Count | None = None
    average: Literal["batch", "selected"] = "batch"
    correction: bool = False
    lipschitz: Positive | None = None
    shared_randomness: bool = True
    replay: bool = False
    replay_megabytes: Positive | None = None
    refine: dict[str, Any] | None = None

    kind = "data"
    held_as = "replay (set replay_megabytes)"
    delivers: ClassVar[tuple[Delivery, ...]] = ("gradient", "samples")
    words = {
        **CODEC_WORDS,
        "replay": {True: "samples sent once and replayed", False: ""},
        "select": {
            "none": "",
            "loss": "hard samples selected",
            "theory": "hard samples selected by the theorem's threshold",
            "unbiased": "samples sent with a chance that follows their loss",
            "random": "random selection",
        },
        "average": {"batch": "", "selected": "averaged over the samples sent"},
        "select_share": lambda share: f"{spelled(100 * share)}% of samples picked at random",
        "select_factor": lambda factor: f"threshold {spelled(factor)}× the mean loss",
        "select_epochs": lambda n: f"selecting for {plural(n, 'epoch')}",
        "send_rounds": lambda n: f"sending for {plural(n, 'round')}",
    }

    def sender(self, setup: Setup) -> Sender:
        return DataSender(self, setup)

    def receiver(self, setup: Setup) -> Receiver:
        return (SampleCollector if setup.is_fitted else DataReceiver)(self, setup)

    @classmethod
    def search_space(cls, facts: SearchFacts) -> Space:
        def replay(chosen: Mapping[str, Any]) -> Choice:
            if facts.fitted or any(chosen[key] is not None for key in _NEED_REPLAY):
                return Choice(True)
            if chosen["correction"] or chosen["select"] == "unbiased":
                return Choice(False)
            return Choice(*[True] * 9, False)

        def select(chosen: Mapping[str, Any]) -> Choice:
            if chosen["send_rounds"]:
                return Choice("none")
            if facts.no_downlink:
                return Choice(*["random"] * 3, "none")
            return Choice("loss") if chosen["refine"] else Choice(*["loss"] * 6, "random", "none")

        def share(chosen: Mapping[str, Any]) -> Range | None:
            if chosen["select"] == "none" or (chosen["select"] == "loss" and not chosen["replay"]):
                return None
            # A first model needs a few samples of each class, and more where samples are large.
            classes = facts.classes or 4
            counts = 2 * classes, 2.5 * math.sqrt(classes * facts.data_dim)
            least, start = (min(0.5, float(f"{n / facts.samples:.3g}")) for n in counts)
            return Range(least, 1.0, start if chosen["select"] == "loss" else math.sqrt(start))

        def factor(chosen: Mapping[str, Any]) -> Range | None:
            if chosen["select"] not in ("loss", "unbiased"):
                return None
            if facts.fitted:  # Its threshold follows the hard samples that have just come.
                return Range(0.1, 2.0, start=0.5)
            # Replayed samples are soon learnt by heart, so their mean loss is a low bar.
            return Range(1.0, 30.0, start=3) if chosen["replay"] else Range(0.1, 4.0, start=1)

        def epochs(chosen: Mapping[str, Any]) -> Choice:
            """One pass brings all there is, unless a second sends what the first left too hard."""
            return Choice(2 if chosen["select"] == "loss" else 1)

        space = {"select": select, "replay": replay, "select_share": share, "select_factor": factor}
        return {**space, "epochs": epochs} if facts.fitted else space

    def __post_init__(self) -> None:
        if self.correction and self.lipschitz is None:
            raise OptionError("correction needs `lipschitz`, which `daqubench rate` estimates")
        if self.replay and self.correction:
            raise OptionError("correction needs the node in every round, so it excludes replay")
        if self.replay and self.select == "unbiased":
            raise OptionError("`select: unbiased` weighs for one round. For replay, use `loss`.")
        for key in _NEED_REPLAY:
            if getattr(self, key) is not None and not self.replay:
                raise OptionError(f"{key} needs `replay: true`")
        if self.refine is not None and self.select not in ("loss", "theory"):
            raise OptionError("refine sends the hard samples again, so it needs `select: loss`")
        if self.send_rounds is not None and self.selects_by_loss:
            raise OptionError("under selection by loss, use select_epochs in place of send_rounds")

    def bound(self, component: Component) -> Self:
        """Files in `refine` become paths, which count toward the identity and travel to hosts."""
        if self.refine:
            typed = options.check_options(component.factory, {**component.options, **self.refine})
            files = {k: typed[k] for k in self.refine if map_paths(str, typed[k]) != typed[k]}
            vars(self)["refine"] = self.refine | files
        return super().bound(component)

    def suited_to(self, is_fitted: bool) -> Self:
        if not is_fitted:
            return self
        unfit = {
            "`correction`": self.correction,
            "`select: unbiased`": self.select == "unbiased",
            "`downlink`": self.downlink,
            "`downlink_every`": self.downlink_every > 1,
            "`replay_megabytes`": self.replay_megabytes,
        }
        for option in filter(unfit.get, unfit):
            raise OptionError(f"{option} needs a network as the model. Remove it, or name one.")
        # A fitted model keeps every sample, so each is sent once.
        return replace(self, replay=True).bound(self.component)

    def unused(self) -> dict[str, str]:
        by_chance = self.select in ("random", "unbiased") or (self.selects_by_loss and self.replay)
        needs = {
            "select_factor": (self.select in ("loss", "unbiased"), "`select: loss`"),
            "select_share": (by_chance, "`select: random`, or `select: loss` with `replay: true`"),
            "select_epochs": (self.selects_by_loss, "`select: loss`"),
            "average": (self.select != "none" or self.replay, "`select`"),
            "lipschitz": (self.correction, "`correction: true`"),
            "shared_randomness": (self.correction, "`correction: true`"),
        }
        return super().unused() | {key: how for key, (used, how) in needs.items() if not used}

    def check(self, task: Task) -> Iterator[str]:
        facts, first = task.facts, self.create_compressors(task.facts)[0]
        require_suitable(first, task)
        yield from super().check(task)
        # GradCorrQ adds R·h to one coordinate in every round, which is harmless only near m = h√d.
        enough = facts.model_dim * math.sqrt(facts.data_dim)
        is_fine = task.allows_for_noise or (isinstance(first, DaQuSGD) and first.top >= enough / 10)
        if self.correction and not is_fine:
            yield (
                f"correction adds noise that grows with h = {facts.model_dim:,}, and will likely "
                f"wreck training. It helps only near {enough:,.0f} levels (`levels: theory`)."
            )

    def create_compressors(self, facts: Facts) -> list[Any]:
        """That of the first epoch, and under `refine` that of the later ones."""
        first, finer = self.create_compressor(facts), map_paths(Path.expanduser, self.refine)
        return [first, self.create_compressor(facts, **finer)] if finer else [first]

    def rule_in(self, epoch: int) -> Literal["all", "none", "random", "threshold"]:
        """How samples are chosen in that epoch. Only `threshold` needs the model at the node."""
        if self.select == "none":
            return "all"  # that are still unsent, as a large node's may be after an epoch
        if self.replay and epoch > 0:
            is_open = self.selects_by_loss and epoch < (self.select_epochs or math.inf)
            return "threshold" if is_open else "none"
        if self.replay or self.select == "random":
            return "random"
        # The first epoch's threshold is 0, which every sample passes without being scored.
        return "threshold" if epoch > 0 or self.select == "theory" else "all"

    @property
    def selects_by_loss(self) -> bool:
        return self.select not in ("none", "random")

    @property
    def needs_downlink(self) -> bool:
        return self.selects_by_loss or self.correction

    @property
    def node_work(self) -> Literal["none", "forward", "backward"]:
        if self.correction:
            return "backward"
        return "forward" if self.selects_by_loss else "none"

    @property
    def nodes_normalize(self) -> bool:  # type: ignore[override]
        return self.nodes_compute or not self._takes_stored

    @property
    def _takes_stored(self) -> bool:
        return getattr(self.component.factory, "stored", False)

    def bytes_held(self, task: Task) -> float:
        width = 1 if task.is_image and self._takes_stored else 4
        decoded = width * task.facts.data_dim * int(task.shard_sizes.sum())
        return min(decoded, 1e6 * (self.replay_megabytes or math.inf)) if self.replay else 0

    def theory(self, facts: Facts, constants: Any) -> Theory:
        compressor = self.create_compressor(facts)
        noise, covered = constants.noise, self.name == "raw"
        if self.lipschitz and self.correction and isinstance(compressor, DaQuSGD):
            lipschitz = max(constants.lipschitz, self.lipschitz)
            spread = (facts.model_dim + 1) * math.sqrt(facts.data_dim) / compressor.top
            noise = lipschitz * (compressor.bound or constants.data_bound) * (2 + spread)  # Lemma 1
            covered = self.lipschitz >= constants.lipschitz
        covered &= self.has_exact_downlink and not self.replay
        covered &= self.select in ("none", "theory")
        return Theory(noise, covered, has_threshold=self.select == "theory")


@dataclass(frozen=True)
class FeatureMethod(DataMethod):
    """The data method behind a frozen backbone."""

    kind = "features"
    delivers = ("gradient",)
    needs_features = True
    codec_options = ("codec",)

    def check(self, task: Task) -> Iterator[str]:
        if isinstance(self.create_codec("codec", task.facts), ImageCodec):
            raise OptionError("codec: image takes images, and not features. Try eden or uniform.")
        yield from super().check(task)

    def create_compressor(self, facts: Facts, **changes: Any) -> Any:
        # A host may not know a plugin's codec by name.
        codec = self.create_codec("codec", facts)
        return super().create_compressor(facts, **{"codec": codec, **changes})


def require_suitable(compressor: Compressor, task: Task) -> None:
    if task.is_tokens and not getattr(compressor, "lossless", False):
        raise DomainError("it is lossy, and these are tokens. Use `lossless` or a gradient method.")
    if isinstance(compressor, ImageCodec):
        if not task.is_image:
            raise DomainError("it compresses images, and there are none here. Use daqusgd or raw.")
        require_images((1, *task.sample_shape))
