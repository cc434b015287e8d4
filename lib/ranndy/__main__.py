from runpy import run_module

run_module("ranndy_app.cli", run_name="__main__")
