"""From a recording to clean trials. `pipeline.preprocess` joins the steps."""
