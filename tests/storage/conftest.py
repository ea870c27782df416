from tests.service.conftest import warnings_are_captured  # noqa: F401
