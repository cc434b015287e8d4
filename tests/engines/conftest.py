from reading_fixtures import read, refusal, write  # noqa: F401
