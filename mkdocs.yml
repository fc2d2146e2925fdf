site_name: p3lab
use_directory_urls: false  # So that the site also opens from a folder.
theme:
  name: readthedocs
  highlightjs: false  # It would be loaded from the internet.
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - Tutorial:
      - tutorial/first-demo.md
      - tutorial/first-participant.md
      - tutorial/first-study.md
  - How to:
      - how-to/install.md
      - how-to/use-the-app.md
      - how-to/connect-an-amplifier.md
      - how-to/check-timing.md
      - how-to/design-a-task.md
      - how-to/run-a-session.md
      - how-to/run-a-visit.md
      - how-to/analyse-a-recording.md
      - how-to/define-conditions.md
      - how-to/export-a-recording.md
      - how-to/plan-a-study.md
      - how-to/run-a-study.md
      - how-to/choose-a-recipe.md
      - how-to/clean-a-cohort.md
      - how-to/name-a-component.md
      - how-to/test-an-effect.md
      - how-to/test-a-prestimulus-effect.md
      - how-to/test-robustness.md
      - how-to/use-a-template.md
      - how-to/python.md
      - how-to/find-a-fault.md
      - how-to/upgrade-from-0.1.md
  - Reference:
      - reference/commands.md
      - reference/settings.md
      - reference/api.md
      - reference/paradigms.md
      - reference/presenting.md
      - reference/amplifiers.md
      - reference/markers.md
      - reference/trials.md
      - reference/clocks.md
      - reference/sessions.md
      - reference/dashboard.md
      - reference/live-analysis.md
      - reference/outputs.md
      - reference/files.md
      - reference/assumptions.md
      - reference/studies.md
      - reference/preprocessing.md
      - reference/statistics.md
      - reference/robustness.md
      - reference/recipes.md
      - reference/simulator.md
  - About:
      - validation.md
      - contributing.md
