"""Writes the types and signatures of rustdoc's JSON as text that ignores spelling."""

import copy
from collections.abc import Callable, Iterator
from typing import Any

Json = dict[str, Any]


def angled(parts: list[str]) -> str:
    return f"<{', '.join(parts)}>" if parts else ""


class Signatures:
    """One scope of generic parameters. `name_of` gives the path of an item by its id."""

    def __init__(self, crate: Json, name_of: Callable[[int], str]) -> None:
        self.crate = crate
        self.name_of = name_of
        # What stands in the listing for each parameter, and for `Self`.
        self.renamed: dict[str, str] = {}

    def with_names(self, names: dict[str, str]) -> "Signatures":
        inner = copy.copy(self)
        inner.renamed = self.renamed | names
        return inner

    def within(self, generics: Json) -> "Signatures":
        """The scope in which these parameters are known by their position."""
        scope = self
        for parameter in generics["params"]:
            mark = "'" if "lifetime" in parameter["kind"] else "T"
            position = sum(name.startswith(mark) for name in scope.renamed.values())
            scope = scope.with_names({parameter["name"]: f"{mark}{position}"})
        return scope

    def within_impl(self, impl: Json) -> "Signatures":
        scope = self.within(impl["generics"])
        # `impl Name<'_>` means the same as `impl<'a> Name<'a>`.
        own_type = scope.type(impl["for"])
        while "'_" in own_type:
            position = sum(name.startswith("'") for name in scope.renamed.values())
            scope = scope.with_names({f"elided {position}": f"'{position}"})
            own_type = own_type.replace("'_", f"'{position}", 1)
        return scope.with_names({"Self": own_type})

    def name(self, written: str) -> str:
        return self.renamed.get(written, written)

    def parameter_names(self, generics: Json) -> list[str]:
        return [self.name(parameter["name"]) for parameter in generics["params"]]

    def member(self, item: Json, path: str) -> Iterator[str]:
        """The lines of a function, constant, static or alias, free or associated."""
        [(kind, inner)] = item["inner"].items()
        scope = self.within(inner["generics"]) if "generics" in inner else self
        if kind == "function":
            generics = scope.generics(inner["generics"])
            yield f"{path}: {scope.function(inner, generics)}"
            if inner["header"]["is_const"]:
                yield f"{path}: const fn"
            if inner["sig"]["inputs"] and inner["sig"]["inputs"][0][0] == "self":
                yield f"{path}: method"
        elif kind in ("constant", "assoc_const", "static"):
            word = "static" if kind == "static" else "const"
            mutable = " mut" if inner.get("is_mutable") else ""
            yield f"{path}: {word}{mutable} {scope.type(inner['type'])}"
        elif kind in ("type_alias", "assoc_type"):
            bounds = scope.bounds(inner.get("bounds", []))
            value = scope.type(inner["type"]) if inner["type"] else f"impl {bounds}"
            yield f"{path}: type{scope.generics(inner['generics'])} = {value}"
        else:
            raise ValueError(f"{path}: the API listing cannot describe a {kind}")

    def function(self, function: Json, generics: str = "") -> str:
        header, signature = function["header"], function["sig"]
        words = [word for word in ("async", "unsafe") if header[f"is_{word}"]]
        if header["abi"] != "Rust":
            words.append(f"extern {header['abi']}")
        inputs = ", ".join(self.type(type) for _, type in signature["inputs"])
        output = self.output(signature["output"])
        return " ".join([*words, f"fn{generics}({inputs}){output}"])

    def output(self, type: Json | None) -> str:
        return f" -> {self.type(type)}" if type else ""

    def generics(self, generics: Json, lifetimes: bool = True) -> str:
        """The parameters, then their bounds, whether written in place or after `where`."""
        names, bounds = [], set()
        for parameter in generics["params"]:
            name = self.name(parameter["name"])
            [(kind, inner)] = parameter["kind"].items()
            if kind == "lifetime":
                names += [name] if lifetimes else []
                bounds |= {f"{name}: {self.name(other)}" for other in inner["outlives"]}
            elif kind == "const":
                names.append(f"const {name}: {self.type(inner['type'])}")
            elif not inner["is_synthetic"]:
                default = inner["default"]
                names.append(f"{name} = {self.type(default)}" if default else name)
                bounds |= {f"{name}: {self.bound(each)}" for each in inner["bounds"]}
        for predicate in generics["where_predicates"]:
            bounds |= self.predicate(predicate)
        return angled(names + sorted(bounds))

    def predicate(self, predicate: Json) -> set[str]:
        [(kind, inner)] = predicate.items()
        if kind == "lifetime_predicate":
            name = self.name(inner["lifetime"])
            return {f"{name}: {self.name(other)}" for other in inner["outlives"]}
        name = self.type(inner["type"])
        return {f"{name}: {self.bound(bound)}" for bound in inner["bounds"]}

    def bounds(self, bounds: list[Json]) -> str:
        return " + ".join(sorted(map(self.bound, bounds)))

    def bound(self, bound: Json) -> str:
        [(kind, inner)] = bound.items()
        if kind == "outlives":
            return self.name(inner)
        if kind == "use":
            captured = [self.name(name) for each in inner for name in each.values()]
            return f"use<{', '.join(sorted(captured))}>"
        scope = self.within({"params": inner["generic_params"]})
        return ("?" if inner["modifier"] == "maybe" else "") + scope.path(
            inner["trait"]
        )

    def path(self, path: Json) -> str:
        arguments = path["args"]
        item = self.crate["index"].get(str(path["id"]))
        if item and "type_alias" in item["inner"]:
            alias = item["inner"]["type_alias"]
            parameters = [each["name"] for each in alias["generics"]["params"]]
            given = dict(zip(parameters, self.argument_list(arguments), strict=False))
            for parameter in alias["generics"]["params"][len(given) :]:
                default = parameter["kind"].get("type", {}).get("default")
                given[parameter["name"]] = self.type(default) if default else "'_"
            return self.with_names(given).type(alias["type"])
        name = self.name_of(path["id"])
        if arguments and "parenthesized" in arguments:
            call = arguments["parenthesized"]
            inputs = ", ".join(map(self.type, call["inputs"]))
            return f"{name}({inputs}){self.output(call['output'])}"
        return name + angled(self.argument_list(arguments))

    def argument_list(self, arguments: Json | None) -> list[str]:
        if not arguments:
            return []
        bracketed = arguments["angle_bracketed"]
        parts = [self.term(argument) for argument in bracketed["args"]]
        for constraint in bracketed["constraints"]:
            [(kind, inner)] = constraint["binding"].items()
            value = self.term(inner) if kind == "equality" else self.bounds(inner)
            parts.append(f"{constraint['name']} = {value}")
        return parts

    def term(self, term: Json) -> str:
        [(kind, inner)] = term.items()
        if kind == "type":
            return self.type(inner)
        return self.name(inner if kind == "lifetime" else inner["expr"])

    def type(self, type: Json) -> str:
        [(kind, inner)] = type.items()
        match kind:
            case "resolved_path":
                return self.path(inner)
            case "primitive" | "generic":
                return self.name(inner)
            case "tuple":
                return f"({''.join(self.type(each) + ', ' for each in inner).strip()})"
            case "slice":
                return f"[{self.type(inner)}]"
            case "array":
                return f"[{self.type(inner['type'])}; {self.name(inner['len'])}]"
            case "borrowed_ref" | "raw_pointer":
                sign = "&" if kind == "borrowed_ref" else "*"
                lifetime = self.name(inner.get("lifetime") or "'_")
                lifetime = "" if lifetime == "'_" else f"{lifetime} "
                mutable = "mut " if inner["is_mutable"] else ""
                return f"{sign}{lifetime}{mutable}{self.type(inner['type'])}"
            case "impl_trait":
                return f"impl {self.bounds(inner)}"
            case "dyn_trait":
                parts = sorted(self.path(each["trait"]) for each in inner["traits"])
                parts += [self.name(inner["lifetime"])] if inner["lifetime"] else []
                return f"(dyn {' + '.join(parts)})"
            case "function_pointer":
                return self.within({"params": inner["generic_params"]}).function(inner)
            case "qualified_path":
                return f"{self.type(inner['self_type'])}::{inner['name']}"
        raise ValueError(f"the API listing cannot describe a type of kind {kind}")
