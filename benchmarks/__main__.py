"""All benchmarks, or the named ones, as Markdown: python -m benchmarks [NAME...] [--quick]"""

import subprocess
import sys

NAMES = (
    *("live", "crash", "endurance", "dashboard", "audio_timing", "closed_loop"),
    *("pool_jitter", "analyze", "long_xdf", "bids_pipeline", "single_trials", "trial_table"),
    *("pca", "group_ica", "fss", "recipes", "cohort_memory", "scaling", "robustness"),
    *("pca_validity", "dipoles", "bad_channels", "prestimulus", "prestimulus_study"),
    *("statistics_validity", "findings_validity", "single_trials_validity", "template_validity"),
    *("recipes_validity", "paper_findings", "five_recipes", "group_ica_reach"),
)


def main():
    flags = [word for word in sys.argv[1:] if word.startswith("-")]
    names = [word for word in sys.argv[1:] if word not in flags] or NAMES
    failed = [
        name
        for name in names
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}", *flags]).returncode
    ]
    sys.exit(f"These benchmarks failed: {', '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main()
