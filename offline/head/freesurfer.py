"""A user's own head model, as FreeSurfer and MNE leave it."""

from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF

from offline.head.model import HeadModel, solution_arrays
from offline.head.template import MNI305_TO_MNI152
from p3core.errors import P3labError, listing


def freesurfer_files(subject_folder: Path) -> tuple[Path, Path]:
    """Return a subject's BEM solution and its coregistration, which lie in its `bem` folder."""
    remedies = {
        "*-bem-sol.fif": "the three-layer solution from mne.write_bem_solution",
        "*-trans.fif": "the coregistration from `mne coreg`",
    }
    found = []
    for pattern, remedy in remedies.items():
        paths = sorted((subject_folder / "bem").glob(pattern))
        if len(paths) != 1:
            raise P3labError(
                f"{subject_folder / 'bem'} must hold exactly one {pattern}, but holds "
                f"{listing(path.name for path in paths)}. Keep {remedy} there."
            )
        found += paths
    return found[0], found[1]


def freesurfer_head(subject_folder: Path) -> HeadModel:
    bem_path, trans_path = freesurfer_files(subject_folder)
    try:
        bem = mne.read_bem_solution(bem_path, verbose="error")
        trans = mne.read_trans(trans_path, verbose="error")
        to_mni305 = mne.read_talxfm(subject_folder.name, subject_folder.parent, verbose="error")
    except Exception as error:  # MNE's readers raise many kinds on a damaged file.
        raise P3labError(
            f"The head model in {subject_folder} cannot be read ({error}). It needs its BEM "
            "solution and coregistration, mri/orig.mgz and mri/transforms/talairach.xfm."
        ) from None
    if len(bem["surfs"]) != 3 or bem["solver"] != "mne":
        raise P3labError(
            f"{bem_path} is not a three-layer model solved by MNE, which EEG needs. Make it with "
            "three conductivities and solver='mne'."
        )
    is_from_head = trans["from"] == FIFF.FIFFV_COORD_HEAD
    return HeadModel(
        **solution_arrays(bem),
        head_to_mri=trans["trans"] if is_from_head else np.linalg.inv(trans["trans"]),
        mri_to_mni=MNI305_TO_MNI152 @ to_mni305["trans"],
        is_template=False,
    )
