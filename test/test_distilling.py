"""The distil stage, and the descriptor space that a student shares with its teacher."""

import numpy as np
import pytest
from support.files import write_images

pytest.importorskip("torch")

from superpoint_core import Extractor, InputError, match
from superpoint_core.models.architectures import ARCHITECTURES
from superpoint_core.models.loading import load_weights
from superpoint_core.models.network import Network
from superpoint_core.models.weights import space_of


def distil(cli, tmp_path, walk, teacher, steps, status=0):
    stage = f"name: d, kind: distil, teacher: {teacher}, steps: {steps}, batch_size: 2"
    stage += ", width: 64, height: 64, optimiser: muon, learning_rate: 0.01, noise_probability: 0"
    (tmp_path / "r.yaml").write_text(f"network: tiny\nstages: [{{{stage}}}]")
    photos = write_images(tmp_path / "photos", walk[:3])
    flags = ["--config", tmp_path / "r.yaml", "--images", photos, "--out", tmp_path / "run"]
    return cli("train", *flags, status=status), tmp_path / "run" / "weights.safetensors"


def saved(tmp_path, network):
    Network(ARCHITECTURES[network]).to_weights().save(tmp_path / "teacher.safetensors")
    return tmp_path / "teacher.safetensors"


def test_a_student_learns_its_teachers_space(cli, tmp_path, walk):
    said, path = distil(cli, tmp_path, walk, "small", 80)
    student, teacher = load_weights(path), load_weights("small")
    assert float(said.rpartition("descriptor ")[2].split()[0]) < 0.7  # 1 is chance
    assert student.id.startswith("tiny-") and space_of(student.id) == space_of(teacher.id)
    np.testing.assert_array_equal(student.projection, teacher.projection)


def test_longer_descriptors_are_reduced_to_a_space_of_the_students_own(cli, tmp_path, walk):
    teacher = saved(tmp_path, "superpoint_no_norm")
    student = distil(cli, tmp_path, walk, teacher, 1)[1]
    assert space_of(load_weights(student).id) != space_of(load_weights(teacher).id)
    with pytest.raises(InputError, match="different weights"):
        match(Extractor(weights=student)(walk[0]), Extractor()(walk[0]))


def test_a_teacher_without_descriptors_is_refused(cli, tmp_path, walk):
    said, _ = distil(cli, tmp_path, walk, saved(tmp_path, "magicpoint_s"), 1, status=1)
    assert "cannot teach" in said
