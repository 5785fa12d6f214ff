"""Turns rustdoc's JSON into a crate's public API, as one line for each fact.

A line holds only what a user's code can depend on. Types have their public paths,
aliases are expanded, type parameters are numbered, and arguments have no names.
Items marked `#[doc(hidden)]` are not public.
"""

from collections.abc import Iterator
from typing import Any

from signatures import Json, Signatures

# The compiler adds these, and stable Rust cannot name them.
UNSTABLE_TRAITS = {"Freeze", "StructuralPartialEq", "TrivialClone", "UnsafeUnpin"}
TYPE_KINDS = ("struct", "enum", "union")


def kind_of(item: Json) -> tuple[str, Any]:
    [(kind, inner)] = item["inner"].items()
    return kind, inner


def openness(item: Json) -> str:
    return "open" if "non_exhaustive" in item["attrs"] else "exhaustive"


class Listing:
    """`known` has the released paths. An item with several paths goes by one of those."""

    def __init__(self, crate: Json, known: set[str]) -> None:
        self.crate = crate
        self.paths: dict[int, list[str]] = {}
        root = self.item(crate["root"])
        self.add_members(root, root["name"], ())
        self.names = {
            id: min(paths, key=lambda path: (path not in known, path))
            for id, paths in self.paths.items()
        }

    def item(self, id: int) -> Json:
        item: Json = self.crate["index"][str(id)]
        return item

    def has(self, id: int | None) -> bool:
        return str(id) in self.crate["index"]

    def add_members(self, parent: Json, path: str, above: tuple[int, ...]) -> None:
        """Follows a module's items and re-exports, and notes the paths of each."""
        if parent["id"] in above:
            return
        above = (*above, parent["id"])
        _, contents = kind_of(parent)
        for id in contents.get("items", contents.get("variants")):
            member = self.item(id)
            kind, inner = kind_of(member)
            if kind != "use":
                self.add_path(member, f"{path}::{member['name']}", above)
            elif not self.has(inner["id"]):
                self.paths.setdefault(id, []).append(f"{path}::{inner['name']}")
            elif inner["is_glob"]:
                self.add_members(self.item(inner["id"]), path, above)
            else:
                self.add_path(self.item(inner["id"]), f"{path}::{inner['name']}", above)

    def add_path(self, item: Json, path: str, above: tuple[int, ...]) -> None:
        item = self.through_alias(item)
        self.paths.setdefault(item["id"], []).append(path)
        if "module" in item["inner"]:
            self.add_members(item, path, above)

    def through_alias(self, item: Json) -> Json:
        """The struct that an alias stands for, if the alias can do all that its name can.

        An alias cannot construct a tuple struct, nor import an enum's variants.
        """
        alias = item["inner"].get("type_alias")
        target = alias and alias["type"].get("resolved_path")
        if not target or not self.has(target["id"]):
            return item
        struct = self.item(target["id"])["inner"].get("struct")
        if not struct or "plain" not in struct["kind"]:
            return item
        signatures = Signatures(self.crate, str).within(alias["generics"])
        parameters = signatures.parameter_names(alias["generics"])
        if signatures.argument_list(target["args"]) != parameters:
            return item
        return self.item(target["id"])

    def name_of(self, id: int) -> str:
        if id in self.names:
            return self.names[id]
        summary = self.crate["paths"][str(id)]
        first, module, *_ = path = summary["path"]
        if summary["crate_id"] == 0:
            # A signature may mention a type that has no public path.
            return f"{first}::_::{path[-1]}"
        # Other crates move their items between private modules too.
        if first in ("core", "alloc", "std"):
            return f"std::{module}::{path[-1]}"
        return f"{first}::{path[-1]}"

    def lines(self) -> set[str]:
        lines: set[str] = set()
        for id, paths in self.paths.items():
            for path in paths:
                lines.update(self.describe(self.item(id), path))
        return lines

    def describe(self, item: Json, path: str) -> Iterator[str]:
        kind, inner = kind_of(item)
        scope = Signatures(self.crate, self.name_of)
        if kind in TYPE_KINDS:
            yield from self.describe_type(item, path, scope.within(inner["generics"]))
        elif kind == "trait":
            yield from self.describe_trait(inner, path, scope.within(inner["generics"]))
        elif kind == "use":
            yield f"{path}: re-export of {inner['source']}"
        elif kind in ("module", "macro", "variant"):
            yield f"{path}: {kind}"
        else:
            yield from scope.member(item, path)

    def describe_type(self, item: Json, path: str, scope: Signatures) -> Iterator[str]:
        kind, inner = kind_of(item)
        yield f"{path}: {kind}{scope.generics(inner['generics'])}"
        for attribute in item["attrs"]:
            if isinstance(attribute, dict) and "repr" in attribute:
                parts = sorted(attribute["repr"].items())
                yield f"{path}: repr " + " ".join(f"{k}={v}" for k, v in parts if v)
        if kind == "enum":
            yield from self.describe_variants(item, path, scope)
        else:
            shape = inner["kind"] if kind == "struct" else {"plain": inner}
            yield from self.describe_fields(item, shape, path, scope)
        for id in inner["impls"]:
            yield from self.describe_impl(kind_of(self.item(id))[1], path)

    def describe_variants(
        self, item: Json, path: str, scope: Signatures
    ) -> Iterator[str]:
        _, enum = kind_of(item)
        variants = [self.item(id) for id in enum["variants"]]
        if openness(item) == "exhaustive" and not enum["has_stripped_variants"]:
            names = ", ".join(sorted(variant["name"] for variant in variants))
            yield f"{path}: has only the variants {names}"
        # Where no variant has fields, `as` gives users the discriminants.
        is_castable = all(kind_of(each)[1]["kind"] == "plain" for each in variants)
        discriminant = -1
        for variant in variants:
            _, inner = kind_of(variant)
            variant_path = f"{path}::{variant['name']}"
            written = inner["discriminant"]
            discriminant = int(written["value"]) if written else discriminant + 1
            yield f"{variant_path}: variant"
            if is_castable:
                yield f"{variant_path}: = {discriminant}"
            yield from self.describe_fields(variant, inner["kind"], variant_path, scope)

    def describe_fields(
        self, owner: Json, shape: Any, path: str, scope: Signatures
    ) -> Iterator[str]:
        if isinstance(shape, str):
            form, ids, has_private = "unit", [], False
        elif "tuple" in shape:
            form, ids, has_private = "tuple", shape["tuple"], None in shape["tuple"]
        else:
            [named] = shape.values()
            form, ids = "named", named["fields"]
            has_private = named["has_stripped_fields"]
        fields = [self.item(id) for id in ids if id is not None]
        for field in fields:
            yield f"{path}.{field['name']}: {scope.type(kind_of(field)[1])}"
        if openness(owner) == "exhaustive" and not has_private:
            names = ", ".join(sorted(field["name"] for field in fields))
            yield f"{path}: has only the {form} fields ({names})"

    def describe_trait(
        self, trait: Json, path: str, scope: Signatures
    ) -> Iterator[str]:
        unsafe = "unsafe " if trait["is_unsafe"] else ""
        generics = scope.generics(trait["generics"])
        yield f"{path}: {unsafe}trait{generics} extends ({scope.bounds(trait['bounds'])})"
        if trait["is_dyn_compatible"]:
            yield f"{path}: dyn compatible"
        for member in map(self.item, trait["items"]):
            yield from scope.member(member, f"{path}::{member['name']}")
            _, inner = kind_of(member)
            default = inner.get("has_body", inner.get("value", inner.get("type")))
            yield f"{path}::{member['name']}: {'provided' if default else 'required'}"
        for id in trait["implementations"]:
            yield from self.describe_impl(kind_of(self.item(id))[1], path)

    def describe_impl(self, impl: Json, path: str) -> Iterator[str]:
        trait = impl["trait"]
        if impl["blanket_impl"] or impl["is_negative"]:
            return
        if trait and trait["path"].split("::")[-1] in UNSTABLE_TRAITS:
            return
        scope = Signatures(self.crate, self.name_of).within_impl(impl)
        members = [self.item(id) for id in impl["items"]]
        generics = scope.generics(impl["generics"], lifetimes=False)
        if trait:
            header = f"impl{generics} {scope.path(trait)} for {scope.type(impl['for'])}"
            yield f"{path}: {header}"
            for member in members:
                if "assoc_type" in member["inner"]:
                    yield from scope.member(
                        member, f"{path}: {header}, {member['name']}"
                    )
            return
        context = f" in impl{generics} {scope.type(impl['for'])}" if generics else ""
        for member in members:
            for line in scope.member(member, f"{path}::{member['name']}"):
                yield line + context


def subject(line: str) -> str:
    """The path that a line is about."""
    return line.split(": ")[0]


def breaks(released: set[str], crate: Json) -> list[str]:
    """How `crate` breaks code that was written against the `released` lines."""
    known = {subject(line) for line in released}
    current = Listing(crate, known).lines()
    found = []
    for line in released - current:
        if line.removesuffix("required") + "provided" not in current:
            found.append(f"gone or changed: {line}")
    for line in current - released:
        is_in_released_trait = subject(line).rpartition("::")[0] in known
        if line.endswith(": required") and is_in_released_trait:
            found.append(f"new: {line}")
    return sorted(found)
