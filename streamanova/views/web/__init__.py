"""The dashboard, the report and the notebook views, which share their charts and wording."""
