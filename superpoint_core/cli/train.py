"""superpoint train"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from superpoint_core.cli.photos import add_photo_options, photo_folder
from superpoint_core.files import write_atomically
from superpoint_core.models.loading import load_weights
from superpoint_core.programs import options as shared
from superpoint_core.training.photos import Photos
from superpoint_core.training.recipe import Recipe, load_recipe, recipe_names, with_steps

EXAMPLES = """\
superpoint train --config finetune --images my_bag --out my_model
superpoint train --config magicpoint_s --out magicpoint"""


def configure(parser: ArgumentParser) -> None:
    parser.set_defaults(run=run)
    names = ", ".join(recipe_names())
    parser.add_argument("--config", required=True, help=f"a recipe file, or one of: {names}")
    parser.add_argument("--images", metavar="SOURCE", help="a folder of photos, a bag or a video")
    add_photo_options(parser)
    parser.add_argument("--stage", help="run only this stage; earlier ones must be done")
    parser.add_argument("--start-from", metavar="WEIGHTS", help="overrides the recipe's")
    text = "steps of each stage that trains, in place of the recipe's"
    parser.add_argument("--steps", type=shared.positive, metavar="N", help=text)
    parser.add_argument("--seed", type=int, help="overrides the recipe's")
    parser.add_argument("--workers", type=int, default=0, help="processes that prepare samples")


def run(options: Namespace) -> None:
    overrides = {name: getattr(options, name) for name in ("seed", "start_from")}
    recipe = load_recipe(options.config, **{k: v for k, v in overrides.items() if v is not None})
    if options.steps:
        recipe = with_steps(recipe, options.steps)
    from superpoint_core.training.pipeline import WEIGHTS_NAME, run_recipe
    from superpoint_core.training.ranks import join_ranks

    with join_ranks(options.device) as ranks:
        folder = photo_folder(options, ranks.leads) if options.images else None
        ranks.wait_for_all()
        photos = Photos(folder, recipe.short_side) if folder else None
        result = run_recipe(
            recipe, photos, options.out, ranks, options.stage, max(options.workers, 0)
        )
    if ranks.leads:
        final = options.out / WEIGHTS_NAME
        if result.is_file() and not options.stage and not final.exists():
            write_atomically(final, result.read_bytes())
            result = final
        if recipe.start_from and result.is_file():
            _report_change(recipe, options.out, result, photos)
        print(f"done: {result}")


def _report_change(recipe: Recipe, out: Path, result: Path, photos: Photos | None) -> None:
    from superpoint_core.training.comparison import before_and_after, note_on_maps
    from superpoint_core.training.pipeline import start_of

    before, after = start_of(recipe, out), load_weights(result)
    if photos:
        print(before_and_after(before, after, photos, recipe.validation_photos))
    if note := note_on_maps(before, after):
        print(note)
