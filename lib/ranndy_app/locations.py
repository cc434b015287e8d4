"""Where the workflow's files are: inside an installed package, or around a checkout's lib/."""

from pathlib import Path

PACKAGE = Path(__file__).resolve().parent
ROOT = PACKAGE / "bundle" if (PACKAGE / "bundle").is_dir() else PACKAGE.parents[1]
SNAKEFILE = ROOT / "workflow" / "Snakefile"
SCRIPTS = ROOT / "workflow" / "scripts"
CONFIG = ROOT / "config"
PROFILES = ROOT / "profiles"
