import ast
from pathlib import Path

import qcdfit

PACKAGE = Path(qcdfit.__file__).parent


def nodes(kind):
    for path in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, kind):
                yield path.relative_to(PACKAGE), node


def names_in(*trees):
    return {each.id for tree in trees for each in ast.walk(tree) if isinstance(each, ast.Name)}


def test_only_the_models_and_the_config_ask_what_kind_a_model_is():
    kinds = {node.name for _, node in nodes(ast.ClassDef) if "Model" in names_in(*node.bases)}
    assert {"TwoPoint", "Approach"} <= kinds
    asking = {
        path
        for path, call in nodes(ast.Call)
        if names_in(call.func) & {"isinstance", "issubclass"} and names_in(*call.args) & kinds
    }
    assert {path.parts[0] for path in asking} <= {"models", "config"}
