"""The analyses that are set beside the declared one."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any

from offline.preprocessing.segmented import settings_for
from offline.study.alternatives import Alternatives, with_changes
from offline.study.settings import Study, build_study
from offline.study.template import toml_value
from p3core.errors import P3labError

DECLARED = "declared"


@dataclass(frozen=True)
class Variant:
    name: str = field(default=DECLARED, compare=False)
    changes: dict[str, Any] = field(default_factory=dict)
    """By full name, the settings that are typed over the study's."""
    without: tuple[str, ...] = ()
    """The people who are left out, as by the participants table's column exclude."""
    labels: dict[str, str] = field(default_factory=dict, compare=False)
    """Its value of every varied setting, as text."""

    def study(self, values: Mapping[str, Any], path: Path) -> Study:
        return build_study(with_changes(values, self.changes), path)


def combinations(alternatives: Alternatives) -> list[Variant]:
    rows = list(product(*alternatives.values())) if alternatives else []
    changes = (dict(zip(alternatives, row, strict=True)) for row in rows)
    return [
        Variant(f"v{number:0{len(str(len(rows)))}}", own, (), {k: label(v) for k, v in own.items()})
        for number, own in enumerate(changes, 1)
    ]


def all_variants(
    study: Study, alternatives: Alternatives, levels: Collection[str], people: Collection[str]
) -> list[Variant]:
    """Return the declared analysis, the combinations that differ from it, and each without one.

    `levels` is what the files hold, such as 'epochs', with the commonest first.
    """

    def essence(own: Study) -> list[object]:
        return [(applied(own, level).flat(), own.variants.keys()) for level in levels]

    known, wanted = applied(study, next(iter(levels))).flat(), essence(study)
    declared = Variant(labels={name: label(known[name].value) for name in alternatives})
    others = []
    for variant in combinations(alternatives):
        with suppress(P3labError):  # It fails in its turn, and is shown with the reason.
            if essence(variant.study(study.values, study.path)) == wanted:
                declared = replace(declared, labels=variant.labels)
                continue
        others.append(variant)
    omitting = (replace(declared, name=f"without {each}", without=(each,)) for each in people)
    return [declared, *others, *omitting]


def applied(study: Study, level: str) -> Study:
    """Turn off the defaults that files of this level do not get, such as an epoch's high-pass."""
    cleaning, _ = settings_for(level, study.settings.preprocessing, study.typed)
    cleaning = type(cleaning).model_validate(dict(cleaning))
    return replace(study, settings=study.settings.model_copy(update={"preprocessing": cleaning}))


def label(value: Any) -> str:
    if value and isinstance(value, list) and all(isinstance(each, str) for each in value):
        value = " + ".join(value)
    return value if value and isinstance(value, str) else toml_value(value).replace("null", "unset")
