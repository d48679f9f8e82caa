"""The teachers, companions and members of a mean that a recipe's stages name."""

from collections.abc import Sequence
from pathlib import Path

from superpoint_core.errors import InputError
from superpoint_core.models.architectures import ARCHITECTURES, Architecture
from superpoint_core.models.loading import load_weights
from superpoint_core.models.weights import Weights
from superpoint_core.settings import unknown_name
from superpoint_core.training.recipe import DistilStage, LabelStage, MeanStage, Recipe, Stage


def teacher_names(stage: DistilStage) -> list[str]:
    """The detectors, and last the one that teaches descriptors."""
    return [*stage.detectors, stage.descriptor_teacher or stage.teacher]


def outside_weights(recipe: Recipe, stages: Sequence[Stage]) -> dict[str, Weights]:
    """Those that no stage makes. All are checked now, so that no fault shows only hours later."""
    outside: dict[str, Weights] = {}
    made: dict[str, Architecture] = {}
    network, start_unused = ARCHITECTURES[recipe.network], bool(recipe.start_from)

    def architecture_of(name: str) -> Architecture:
        if name in made:
            return made[name]
        if name.rpartition("/")[0] in made and not Path(name).exists():
            raise InputError(unknown_name("result of an earlier stage", name, made))
        if name not in outside:
            outside[name] = load_weights(name)
        return outside[name].architecture

    for stage in stages:
        if isinstance(stage, DistilStage):
            *_, describer = map(architecture_of, teacher_names(stage))
            companions = [architecture_of(name) for name in stage.companions]
            _check_students(stage, describer, network, companions)
            made |= {f"{stage.name}/{each.name}": each for each in companions}
        if isinstance(stage, MeanStage):
            made[stage.name], *others = map(architecture_of, stage.of)
            if odd := {other.name for other in others} - {made[stage.name].name}:
                raise InputError(
                    f"{stage.name}: a {made[stage.name].name} and a {odd.pop()} have no mean"
                )
            if start_unused and made[stage.name] == network:
                raise InputError(f"start_from is not used: the mean {stage.name} takes its place")
            continue
        start_unused = False
        if not isinstance(stage, LabelStage):
            made[stage.name] = network
        elif not recipe.start_from and network not in made.values():
            raise InputError(f"{stage.name} needs a trained {network.name}: set start_from")
    return outside


def _check_students(
    stage: DistilStage,
    describer: Architecture,
    network: Architecture,
    companions: list[Architecture],
) -> None:
    size, offered = network.descriptor_size, describer.descriptor_size
    if not size or not offered:
        raise InputError(
            f"{stage.name}: its teacher, a {describer.name}, has descriptors of {offered} values, "
            f"so it cannot teach the {size} of {network.name}"
        )
    if (size < offered and stage.binary_share) or (size != offered and companions):
        raise InputError(
            f"{stage.name}: binary_share and companions need the teacher's descriptor space, which "
            f"{size} values cannot share; distil its {offered} in a stage before this one"
        )
    if len({each.name for each in companions}) < len(companions):
        raise InputError(f"{stage.name}: each of companions must hold another network")
    for each in companions:
        if each.descriptor_size != size:
            raise InputError(
                f"{stage.name}: the companion {each.name} has descriptors of "
                f"{each.descriptor_size} values, and {network.name} has {size}"
            )
        if stage.width % each.size_multiple or stage.height % each.size_multiple:
            raise InputError(
                f"{stage.name}: width and height must be multiples of {each.size_multiple} "
                f"for the companion {each.name}"
            )
