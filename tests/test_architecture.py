"""Which folder may import which, and the other rules that keep the layout."""

import ast
import importlib
import inspect
import re
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "analysis": set(),
    "formats": {"analysis"},
    "store": {"analysis"},
    "instruments": {"formats"},
    "instruments.sim": {"formats"},
    "procedures": {"analysis", "formats", "store", "instruments", "sequences"},
    "reports": {"analysis", "store"},
    "sequences": set(),
    "cli": {
        "analysis",
        "formats",
        "store",
        "instruments",
        "instruments.sim",
        "procedures",
        "reports",
        "sequences",
    },
}
ORDER = {
    "analysis": [
        *("arrays", "errors", "equations", "measurement", "solution"),
        *("solvers", "feed", "smoothing", "correction", "transfer", "merit", "checks"),
    ],
    "procedures": [
        *("plan", "controls", "signals", "planning", "results"),
        *("acquisition", "bench_check", "schedule", "exchange"),
    ],
}
"""Within these packages, each part imports only from those before it."""


def folder_of(parts):
    return "instruments.sim" if tuple(parts[:2]) == ("instruments", "sim") else parts[0] if parts else ""


def sources(folder):
    return [
        p
        for p in (ROOT / folder.replace(".", "/")).rglob("*.py")
        if folder_of(p.relative_to(ROOT).parts) == folder
    ]


def imports(path):
    """Every module or name that a file imports, as parts from the top; ours begin with polbench."""
    package = ("polbench", *path.relative_to(ROOT).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (tuple(alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) + 1 - node.level] if node.level else ()
            yield from (
                (*base, *filter(None, (node.module or "").split(".")), alias.name) for alias in node.names
            )


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_folder_imports_only_what_it_may(folder):
    assert sources(folder)
    for path in sources(folder):
        used = {folder_of(parts[1:]) for parts in imports(path) if parts[0] == "polbench"}
        assert used - {folder, "__version__"} <= MAY_IMPORT[folder], path


@pytest.mark.parametrize("package", ORDER)
def test_a_subfolder_imports_only_from_those_before_it(package):
    order = ORDER[package]
    for path in sources(package):
        if (own := path.relative_to(ROOT / package).parts[0].removesuffix(".py")) == "__init__":
            continue
        used = {parts[2] for parts in imports(path) if parts[:2] == ("polbench", package)}
        assert used <= set(order[: order.index(own) + 1]), path


@pytest.mark.parametrize("package", ORDER)
def test_a_subfolder_is_small_says_what_it_is_for_and_is_on_the_map(package):
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    for folder in {path.parent for path in sources(package)}:
        assert len([path for path in folder.glob("*.py") if path.stem != "__init__"]) <= 16, folder
        assert ast.get_docstring(ast.parse((folder / "__init__.py").read_text("utf-8"))), folder
        assert f"`{folder.name}/`" in page, folder


@pytest.mark.parametrize("package", ["drivers", "sim/models"])
def test_instruments_are_grouped_by_kind_in_small_folders_that_are_on_the_map(package):
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    top = ROOT / "instruments" / package
    for folder in {path.parent for path in top.rglob("*.py")}:
        assert len(list(folder.glob("*.py"))) <= 16, folder
        assert folder == top or f"`{folder.name}/`" in page, folder


def nodes():
    for path in (path for folder in MAY_IMPORT for path in sources(folder)):
        yield from ((path, node) for node in ast.walk(ast.parse(path.read_text("utf-8"))))


def test_only_the_command_line_names_its_flags():
    docstrings = set()
    for path, node in nodes():
        if isinstance(node, ast.Expr):
            docstrings.add(node.value)
        elif (
            isinstance(node, ast.Constant)
            and node not in docstrings
            and path.relative_to(ROOT).parts[0] != "cli"
        ):
            assert not re.search(r"(?<![\w-])--[a-z]{2}", str(node.value)), f"{path}:{node.lineno}"


def test_no_code_asks_for_a_method_by_name():
    for path, node in nodes():
        if isinstance(node, ast.Compare):
            assert not re.search(r"\.method (==|!=|in|not in) \(?'", ast.unparse(node)), (
                f"{path}:{node.lineno}"
            )


def test_analysis_has_no_files_and_no_clock():
    used = {parts[0] for path in sources("analysis") for parts in imports(path)}
    assert not used & {"pathlib", "io", "time", "datetime", "sqlite3", "json"}


def test_only_the_store_speaks_sql():
    for path in (path for folder in MAY_IMPORT if folder != "store" for path in sources(folder)):
        assert not {parts[0] for parts in imports(path)} & {"sqlite3", "sqlite_utils"}, path
        assert not re.search(r"\blog\.query\(|\.transaction\(\) as\b", path.read_text("utf-8")), path


def test_nothing_scans_the_network_or_evaluates_input():
    for path in (path for folder in MAY_IMPORT for path in sources(folder)):
        assert not re.search(r"list_resources|\beval\(|\bexec\(|import pickle", path.read_text("utf-8")), path


def test_every_package_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]["packages"]
    found = {".".join(path.relative_to(ROOT).parts[:-1]) for folder in MAY_IMPORT for path in sources(folder)}
    assert set(listed) == {"polbench", *(f"polbench.{name}" for name in found)}


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_folder_says_what_it_is_for_and_documents_what_it_exports(folder):
    module = importlib.import_module(f"polbench.{folder}")
    assert module.__doc__
    for name in module.__all__:
        value = getattr(module, name)
        if callable(value) and getattr(value, "__module__", "").startswith("polbench"):
            # A dataclass with no docstring of its own is given its signature.
            assert value.__doc__ and not value.__doc__.startswith(f"{name}("), name


def public_functions(folder):
    module = importlib.import_module(f"polbench.{folder}")
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.isfunction(value):
            yield name, value
        elif inspect.isclass(value):
            for method, function in list(vars(value).items()):
                function = getattr(function, "__func__", function)
                if (
                    inspect.isfunction(function)
                    and not method.startswith("_")
                    and function.__name__ == method
                ):
                    yield f"{name}.{method}", function


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_a_public_function_documents_each_parameter_and_its_result(folder):
    lacking = []
    for name, function in public_functions(folder):
        text, signature = inspect.getdoc(function) or "", inspect.signature(function)
        parameters = [parameter for parameter in signature.parameters if parameter not in ("self", "cls")]
        lacking += [f"{name}({p})" for p in parameters if not re.search(rf"(?m)^ +\**{p}:", text)]
        returns = str(signature.return_annotation) not in ("None", "typing.NoReturn")
        if not text or (returns and not re.search(r"(?m)^(Returns|Yields):", text)):
            lacking.append(name)
    assert not lacking
