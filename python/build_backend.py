"""Builds the wheel with maturin, and puts the native command into it.

maturin packs either a module or a program. So cargo builds the command first, and maturin finds it
among the wheel's data. The setting `profile` picks cargo's profile: `pip install -C profile=dev .`
"""

from __future__ import annotations

import json
import shutil
import subprocess
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import maturin

# pyproject.toml names it too.
DATA = Path("python/wheel-data")


def build_wheel(
    wheel_directory: str,
    config_settings: Mapping[str, str] | None = None,
    metadata_directory: str | None = None,
) -> str:
    profile = (config_settings or {}).get("profile", "dist")
    cargo_options = ["--locked", "--profile", profile]
    options = [*cargo_options, *maturin.get_maturin_pep517_args(config_settings)]
    with scripts_directory() as scripts:
        shutil.copy(build_command(cargo_options), scripts)
        return maturin.build_wheel(
            wheel_directory, {"maturin.build-args": options}, metadata_directory
        )


def build_sdist(sdist_directory: str, config_settings: Mapping[str, str] | None = None) -> str:
    with scripts_directory():
        return maturin.build_sdist(sdist_directory, config_settings)


@contextmanager
def scripts_directory() -> Iterator[Path]:
    scripts = DATA / "scripts"
    scripts.mkdir(parents=True, exist_ok=True)
    try:
        yield scripts
    finally:
        shutil.rmtree(DATA)


def build_command(options: list[str]) -> str:
    if shutil.which("cargo") is None:
        raise SystemExit("Building folcafs needs Rust, but cargo is not on the path. Use a wheel.")
    # With --workspace the dependencies get the module's features, so they are compiled only once.
    command = ["cargo", "build", "--workspace", "--bin", "folcafs", *options]
    command.append("--message-format=json-render-diagnostics")
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    messages = map(json.loads, output.splitlines())
    (path,) = (message["executable"] for message in messages if message.get("executable"))
    return str(path)
