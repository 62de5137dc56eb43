"""Syntax that parses, but cannot be estimated yet."""

from lavpy.errors import NotSupportedError
from lavpy.syntax.source import Span, pointing
from lavpy.syntax.statements import BlockHeader, Formula, ParsedModel

_MODIFIERS = {
    "rv": "Random slopes (rv())",
    "prior": "Priors (prior())",
}


def refuse_unsupported(model: ParsedModel) -> None:
    for statement in model.statements:
        if isinstance(statement, BlockHeader) and statement.kind not in ("group", "level"):
            raise not_supported(f"Models with '{statement.kind}:' blocks", statement.span)
        if isinstance(statement, Formula):
            for kind, feature in _MODIFIERS.items():
                if getattr(statement.modifiers, kind):
                    raise not_supported(feature, statement.lhs_span.through(statement.rhs_span))


def not_supported(feature: str, span: Span | None = None) -> NotSupportedError:
    return NotSupportedError(pointing(span, f"{feature} are not supported yet."))
