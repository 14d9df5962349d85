"""environment.yml asks for what pyproject.toml does."""

import tomllib

from paper import params, paths


def test_the_conda_environment_agrees_with_pyproject():
    project = tomllib.loads((paths.ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]
    wanted = {*project["dependencies"], f"python{project['requires-python']}"}
    wanted |= {it for extra in extras.keys() - {"bench"} for it in extras[extra]}

    environment = params.load(paths.ROOT / "environment.yml")
    *from_conda, from_pip = environment["dependencies"]
    assert environment["channels"][0] == "conda-forge"
    assert sorted([*from_conda, *from_pip["pip"]]) == sorted(wanted | {"pip", "-e ."})
