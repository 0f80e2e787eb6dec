"""The modules of each crate are in layers, as `lint-imports` holds the Python packages to be."""

import graphlib
import re
from collections import Counter

import pytest
from helpers import TESTS

CRATES = sorted((TESTS.parent / "rust").iterdir())


def sources(crate):
    """The code of each module, by its path from the crate's root."""
    found = {}
    for file in (crate / "src").rglob("*.rs"):
        parts = file.relative_to(crate / "src").with_suffix("").parts
        module = parts[:-1] if parts[-1] in ("lib", "mod") else parts
        found[module] = re.sub(r"//.*", "", file.read_text(encoding="utf-8"))
    return found


def paths(code, module, modules):
    """What the code names within its crate, as paths from the root."""
    # `a::{b, c}` becomes `a::b, a::c`, from the innermost braces outwards.
    while braces := re.search(r"([\w:]+::)\{([^{}]*)\}", code):
        items = (braces[1] + item.strip() for item in braces[2].split(",") if item.strip())
        code = code.replace(braces[0], ", ".join(items))
    for path in re.findall(r"\w+(?:::\w+)+", code):
        parts = tuple(path.split("::"))
        if parts[0] == "crate":
            yield parts[1:]
        elif ups := parts.count("super"):
            yield module[:-ups] + parts[ups:]
        elif (*module, parts[0]) in modules:
            yield module + parts


@pytest.mark.parametrize("crate", CRATES, ids=lambda crate: crate.name)
def test_no_modules_import_each_other_in_a_circle(crate):
    modules, passed_on, named = sources(crate), {}, {}
    for module, code in modules.items():
        exports = " ".join(re.findall(r"pub\S* use [^;]+;", code))
        body = re.sub(r"pub\S* use [^;]+;", "", code)
        exported = {path[-1]: path for path in paths(exports, module, modules)}
        passed_on |= {(*module, name): path for name, path in exported.items()}
        # To pass a name on is not yet to use it.
        used = [path for name, path in exported.items() if re.search(rf"\b{name}\b", body)]
        named[module] = [*paths(body, module, modules), *used]

    def home(path):
        depth = max(k for k in range(len(path) + 1) if path[:k] in modules)
        return home(passed_on[item]) if (item := path[: depth + 1]) in passed_on else path[:depth]

    imports = {module: {home(path) for path in named[module]} - {module} for module in modules}
    assert any(imports.values())
    graphlib.TopologicalSorter(imports).prepare()


@pytest.mark.parametrize("crate", CRATES, ids=lambda crate: crate.name)
def test_no_name_is_defined_twice(crate):
    item = r"^(?:pub\S* )?(?:const fn|fn|struct|enum|trait|type|const|static) (\w+)"
    names = Counter(re.findall(item, "\n".join(sources(crate).values()), re.MULTILINE))
    assert [name for name, count in names.items() if count > 1] == []
