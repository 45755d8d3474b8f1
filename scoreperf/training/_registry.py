"""The recipes by name. Listing them imports none."""

import importlib
from typing import Any, NamedTuple


class Listing(NamedTuple):
    module: str  # under scoreperf.training
    class_name: str
    summary: str = ""

    def load(self) -> Any:
        """The recipe's class."""
        module = importlib.import_module(f"scoreperf.training.{self.module}")
        return getattr(module, self.class_name)


RECIPES = {
    "symbolic": Listing("renderer._symbolic", "SymbolicRecipe", "the published renderer GAN"),
    "unpaired": Listing(
        "renderer._unpaired",
        "UnpairedRecipe",
        "a renderer from unpaired data",
    ),
    "aligned": Listing(
        "renderer._aligned",
        "AlignedRecipe",
        "a renderer from ASAP's aligned pairs",
    ),
    "crossmodal": Listing("adversarial._recipe", "CrossmodalRecipe", "a renderer from recordings"),
    "quantiser": Listing(
        "quantiser._recipe", "QuantiserRecipe", "a network that makes scores of performances"
    ),
    "piano": Listing(
        "strike_piano._recipe", "StrikePianoRecipe", "a fast piano, like the bundled ones"
    ),
    "piano-v1": Listing("ddsp_piano._recipes", "PianoV1Recipe", "DDSP-Piano v1 as published"),
    "piano-v2": Listing("ddsp_piano._recipes", "PianoV2Recipe", "DDSP-Piano v2 as published"),
    "stn": Listing("stn._recipe", "StnRecipe", "a sines-transient-noise piano"),
    "stn-chords": Listing("stn._chords", "ChordRecipe", "chord coupling for such a piano"),
    "sampled": Listing("sampled._recipe", "SampledRecipe", "a neural sample-based piano"),
    "guitar": Listing("guitar._recipe", "GuitarRecipe", "a DDSP guitar"),
    "ear": Listing("ear._notes_recipe", "EarRecipe", "an ear that hears notes in recordings"),
    "ear-review": Listing(
        "ear._review_recipe", "ReviewRecipe", "its second stage, which looks again at each note"
    ),
    "ear-traits": Listing(
        "ear._traits_recipe", "TraitRecipe", "a network that hears how they are played"
    ),
}

# The recipes that take over where a renderer is of another architecture than today's `pianist`.
RECIPES_BY_ARCHITECTURE = {
    "unpaired": {"chord-lstm": Listing("renderer.legacy._unpaired", "UnpairedRecipe")},
    "aligned": {"chord-lstm": Listing("renderer.legacy._aligned", "AlignedRecipe")},
    "crossmodal": {
        "chord-lstm": Listing("crossmodal._published", "ChordLstmCrossmodalRecipe"),
        "thesis-crnn": Listing("crossmodal._published", "ThesisCrossmodalRecipe"),
        "adapter": Listing("crossmodal.legacy._recipe", "CrossmodalRecipe"),
        "adapter without decoder": Listing("crossmodal.legacy._recipe", "EarlierCrossmodalRecipe"),
    },
}

# The recipes that take over where the setting `variant` is "steady".
STEADY_RECIPES = {
    "symbolic": Listing("steady._symbolic", "SteadySymbolicRecipe"),
    "crossmodal": Listing("steady._crossmodal", "SteadyCrossmodalRecipe"),
}

# Settings that only the adapter's recipe has, and so choose it.
ADAPTER_SETTINGS = (
    *("trait_rate", "habit_rate", "weights_share", "recorded_windows", "recorded_batch"),
    *("network_version", "generator", "spreads"),
)
