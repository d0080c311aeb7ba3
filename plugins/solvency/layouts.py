"""The tables that a valuation reads: their roles, usual headers and pandera schemas."""

from typing import Any

import pandera.pandas as pa

from lapsekit.toolkit.reading import (
    POLICY_YEAR_HEADERS,
    RATE_HEADERS,
    Layout,
    Role,
    filled,
    once,
    optional,
    probability,
    quantity,
    rule,
)

#: In the order of their codes in the projection.
PRODUCTS = {
    "term": (
        "term_life term_assurance term_insurance risiko risikoleben risikolebensversicherung "
        "temporaire temporaire_décès"
    ),
    "endowment": "endowment_assurance kapital kapitalleben kapitallebensversicherung gemischte mixte",
    "whole_life": "whole_of_life lebenslang lebenslängliche sterbegeld vie_entière",
    "savings": "single_premium single_premium_savings saving einmalbeitrag sparvertrag épargne",
}
SEXES = {
    "male": "m man men männlich mann homme h masculin",
    "female": "f w woman women weiblich frau femme féminin",
}
TRUTHS = {"no": "n false 0 nein falsch non faux (missing)", "yes": "y true 1 ja wahr oui vrai"}

_SEX = Role("own", "gender geschlecht sexe")
_PRODUCT = "product_type plan produkt tarif produit"
_DURATION = Role(
    "number",
    "years_elapsed elapsed duration_years bestandsdauer abgelaufene_dauer ancienneté durée_écoulée",
)
_SHARED = {
    "policy_id": Role("identifier", "id point_id policy_number vertragsnummer numéro_contrat"),
    "group": Role("category", "risk_group hrg gruppe groupe"),
    "group_pension": Role("own"),
    "surrender_value": Role("amount", "cash_value rückkaufswert valeur_rachat"),
}


def _schema(roles: dict[str, Role], *checks: pa.Check) -> pa.DataFrameSchema:
    numeric = [
        name
        for name, role in roles.items()
        if role.kind in ("number", "amount", "rate", "interest")
    ]
    return pa.DataFrameSchema(dict.fromkeys(numeric, optional(float)), checks=list(checks))


def _whole(role: str, least: int, most: int) -> pa.Check:
    def holds(table: Any) -> Any:
        return table[role].isna() | (table[role].between(least, most) & (table[role] % 1 == 0))

    return rule(
        "not_whole", role, holds, f"is not a whole number from {least} to {most}", "Correct it."
    )


def _ends(table: Any) -> Any:
    return table["product"] != "whole_life"


_POINTS = {
    "product": Role("own", _PRODUCT),
    "age": Role(
        "number",
        "issue_age entry_age age_at_entry age_at_issue eintrittsalter alter âge_souscription âge_entrée",
    ),
    "term": Role(
        "number", "policy_term term_years laufzeit versicherungsdauer terme durée_contrat"
    ),
    "duration": _DURATION,
    "sum_assured": Role(
        "amount", "sum_insured face_amount versicherungssumme capital_assuré capital"
    ),
    "premium": Role(
        "amount",
        "annual_premium yearly_premium prämie beitrag jahresbeitrag jahresprämie prime prime_annuelle",
    ),
    "count": Role(
        "amount", "policies policy_count number_policies anzahl stückzahl nombre effectif"
    ),
    "sex": _SEX,
    "premium_term": Role("number", "beitragszahlungsdauer durée_paiement"),
    "account_value": Role("amount", "fund fund_value guthaben deckungskapital épargne_acquise"),
    "guaranteed_rate": Role(
        "interest",
        "technical_rate credited_rate rechnungszins garantiezins taux_technique taux_garanti",
    ),
    "expense": Role("amount", "expenses kosten frais"),
    "discretionary": Role("amount", "fdb future_discretionary_benefits"),
    **_SHARED,
}
POINTS = Layout(
    "model points",
    _POINTS,
    [(role,) for role in ("product", "age", "duration", "sum_assured", "premium")],
    _schema(
        _POINTS,
        *(
            check
            for role in ("age", "duration", "sum_assured", "premium", "count")
            for check in quantity(role)
        ),
        *(
            quantity(role)[1]
            for role in ("account_value", "surrender_value", "expense", "discretionary")
        ),
        _whole("age", 0, 120),
        _whole("term", 0, 999),
        _whole("premium_term", 0, 999),
        rule(
            "missing_value",
            "term",
            lambda t: ~_ends(t) | t["term"].notna(),
            "is allowed only for whole life",
            "Fill it in.",
        ),
        rule(
            "ended",
            "term",
            lambda t: ~(_ends(t) & (t["duration"] >= t["term"])),
            "is not longer than the duration, so the policy has ended",
            "Give both in years, with the term counted from issue.",
        ),
    ),
)

SCENARIOS = ("up", "down", "mass")
_PROVISIONS = {
    "base": Role("amount", "best_estimate bel tp provisions"),
    **{
        name: Role("amount", f"lapse_{name} {name}_lapse tp_{name} bel_{name}")
        for name in SCENARIOS
    },
    **{f"{name}_net": Role("amount") for name in SCENARIOS},
    "product": Role("category", _PRODUCT),
    "duration": _DURATION,
    "count": _POINTS["count"],
    **_SHARED,
}
PROVISIONS = Layout(
    "provisions",
    _PROVISIONS,
    [("base",), ("up",), ("down",), ("mass", "surrender_value")],
    _schema(
        _PROVISIONS,
        *(filled(role) for role in ("base", *SCENARIOS, *(f"{name}_net" for name in SCENARIOS))),
        *(check for role in ("duration", "surrender_value", "count") for check in quantity(role)),
    ),
)

_MORTALITY = {
    "age": Role("number", "x attained_age alter âge"),
    "q": Role(
        "rate",
        "qx rate mortality mortality_rate sterblichkeit sterbewahrscheinlichkeit taux_mortalité taux",
    ),
    "sex": _SEX,
    "policy_year": Role("number", POLICY_YEAR_HEADERS),
}
MORTALITY = Layout(
    "mortality",
    _MORTALITY,
    [("age",), ("q",)],
    _schema(
        _MORTALITY,
        *map(filled, ["age", "policy_year"]),
        *probability("q"),
        _whole("age", 0, 130),
        _whole("policy_year", 1, 100),
        once("age", "sex", "policy_year"),
    ),
)

#: The months in each unit of duration.
DURATIONS = {"policy_year": 12, "policy_quarter": 3, "policy_month": 1}
_LAPSES = {
    "policy_year": Role("number", f"{POLICY_YEAR_HEADERS} year duration jahr année"),
    "policy_quarter": Role("number"),
    "policy_month": Role("number", "versicherungsmonat"),
    "rate": Role("rate", f"{RATE_HEADERS} lapse w"),
    "product": Role("own", _PRODUCT),
}
LAPSES = Layout(
    "lapse table",
    _LAPSES,
    [tuple(DURATIONS), ("rate",)],
    _schema(
        _LAPSES,
        *probability("rate"),
        *(
            check
            for role, months in DURATIONS.items()
            for check in (filled(role), _whole(role, 1, 1800 // months), once(role, "product"))
        ),
    ),
)

_CURVE = {
    "maturity": Role("number", "term tenor year years laufzeit jahr maturité échéance"),
    "rate": Role(
        "interest", "spot spot_rate zero_rate zero_spot yield zins zinssatz kassazins taux"
    ),
}
CURVE = Layout(
    "curve",
    _CURVE,
    [("maturity",), ("rate",)],
    _schema(
        _CURVE,
        *quantity("maturity"),
        filled("rate"),
        once("maturity"),
        rule(
            "too_long",
            "maturity",
            lambda t: ~(t["maturity"] > 200),
            "is over 200 years",
            "Give it in years.",
        ),
        rule(
            "impossible_rate",
            "rate",
            lambda t: ~(t["rate"].abs() >= 1),
            "is 100% or more",
            "Check its --unit.",
        ),
    ),
)
