"""The census, cells, panel and market tables: their roles, usual headers and pandera schemas."""

from typing import Literal, TypeAlias

import pandas as pd
import pandera.pandas as pa

from lapsekit.reading.roles import Layout, Role
from lapsekit.reading.rules import filled, once, optional, probability, quantity, rule

Kind: TypeAlias = Literal["census", "cells", "panel"]

STATUSES = ("in_force", "lapse", "death", "other")
STATUS_WORDS = {
    "in_force": "if inf active live alive current aktiv in_kraft laufend lebend bestand im_bestand "
    "en_cours en_vigueur actif active",
    "lapse": "lapsed lapses cancelled canceled cancellation storno storniert gekündigt kündigung "
    "résilié résiliée résiliation chute déchu",
    "surrender": (
        "surrendered surrenders full_surrender rückkauf zurückgekauft rachat racheté rachetée "
        "rachat_total"
    ),
    "death": "deaths dead died deceased death_claim tod todesfall verstorben gestorben décès décédé décédée",
    "other": "other_exit maturity matured expiry expired ablauf abgelaufen sonstige sonstiges "
    "sonstiger_abgang échéance échu échue terme expiré autre autres",
}
YEAR_HEADERS = "year calendar_year study_year jahr kalenderjahr geschäftsjahr année exercice"
PART_HEADERS = {
    3: "quarter qtr calendar_quarter quartal trimestre",
    1: "month calendar_month monat mois",
}
POLICY_YEAR_HEADERS = (
    "policy_year pol_yr versicherungsjahr vertragsjahr année_police année_contrat année_assurance"
)
_DURATION = "policy_duration dauer vertragsdauer bestandsdauer verweildauer durée ancienneté"
_DATE = "datetime64[ns]"

CENSUS = Layout(
    "census",
    {
        "policy_id": Role(
            "identifier",
            "policy policy_number policy_no policy_nr policy_num pol_num pol_no pol_id id "
            "contract contract_id contract_number contract_no "
            "police policennummer police_nr policen_nr vertrag vertragsnummer vertrags_nr "
            "vertragsnr versicherungsnummer versicherungsscheinnummer vsnr "
            "numéro_police no_police num_police numéro_contrat no_contrat num_contrat contrat",
        ),
        "issue_date": Role(
            "date",
            "issued date_issue inception_date inception commencement_date start_date "
            "effective_date policy_start_date policy_issue_date issue_dt "
            "beginn beginndatum versicherungsbeginn vertragsbeginn vers_beginn abschlussdatum "
            "ausstellungsdatum "
            "date_effet date_souscription date_émission date_début date_adhésion souscription",
        ),
        "exit_date": Role(
            "exit_date",
            "term_date termination_date date_exit date_termination end_date cancellation_date "
            "lapse_date exit_dt "
            "abgang abgangsdatum austrittsdatum beendigungsdatum stornodatum kündigungsdatum "
            "enddatum ende vertragsende "
            "date_sortie date_fin date_résiliation date_rachat date_clôture sortie",
        ),
        "duration": Role(
            "number",
            f"{_DURATION} time_force time_in_force tenure duration_days duration_months "
            "duration_quarters duration_years",
        ),
        "status": Role(
            "own",
            "policy_status contract_status termination_cause termination_reason exit_cause "
            "exit_reason cause decrement "
            "vertragsstatus abgangsgrund abgangsursache abgangsart zustand statut statut_contrat "
            "état état_contrat motif motif_sortie cause_sortie",
        ),
        "entry_date": Role(
            "date", "date_entry observation_start beobachtungsbeginn zugangsdatum date_entrée"
        ),
        "maturity_date": Role(
            "own", "maturity date_maturity expiry_date ablauf ablaufdatum date_échéance date_terme"
        ),
        "term": Role("own", "policy_term contract_term term_years term_months laufzeit"),
        "amount": Role(
            "amount",
            "sum_assured sum_insured face_amount face_value versicherungssumme betrag "
            "capital_assuré somme_assurée montant",
        ),
    },
    [("issue_date",), ("status",), ("exit_date", "duration")],
    pa.DataFrameSchema(
        {
            "issue_date": pa.Column(_DATE, nullable=True),
            "status": pa.Column(pd.CategoricalDtype(list(STATUSES))),
            **dict.fromkeys(["exit_date", "entry_date"], optional(_DATE)),
            **dict.fromkeys(["duration", "amount"], optional(float)),
        },
        checks=[
            filled("issue_date"),
            *quantity("duration"),
            *quantity("amount"),
            rule(
                "exit_without_date",
                "exit_date",
                lambda table: table["exit_date"].notna() | (table["status"] == "in_force"),
                "is not allowed for a policy that has left",
                "Give the date, or correct the status.",
            ),
            rule(
                "exit_before_issue",
                "exit_date",
                lambda table: ~(table["exit_date"] < table["issue_date"]),
                "is before the issue date",
                "Correct one of the dates.",
            ),
            rule(
                "entry_before_issue",
                "entry_date",
                lambda table: ~(table["entry_date"] < table["issue_date"]),
                "is before the issue date",
                "Correct it, or leave it blank for a policy observed from issue.",
            ),
        ],
    ),
)

_COUNTS = {
    "period": Role(
        "own",
        f"date calendar_period reporting_period {YEAR_HEADERS} {' '.join(PART_HEADERS.values())} "
        "periode zeitraum datum",
    ),
    "period_part": Role("own"),
    "exposure": Role(
        "amount",
        "exposure_count exposures exposed policies_exposed policies exponierung risikobestand "
        "mittlerer_bestand verträge exposition contrats",
    ),
    "in_force": Role(
        "amount",
        "policies_in_force bestand anfangsbestand endbestand contrats_en_cours en_cours effectif",
    ),
    "lost": Role("amount", "all_exits total_exits abgänge gesamtabgang sorties"),
    "lapses": Role(
        "amount",
        "lapse_count lapse lapsed n_lapses number_lapses cancellations storno stornos storni "
        "stornofälle anzahl_storni "
        "kündigungen résiliations nombre_résiliations chutes",
    ),
    "surrenders": Role(
        "amount", "surrender surrendered surrender_count rückkäufe rückkauf rachats nombre_rachats"
    ),
}
_EXPOSED = ("exposure", "in_force")
_LAPSED = ("lapses", "surrenders")
_GROUPED = {
    **_COUNTS,
    "duration": Role("band", f"{_DURATION} {POLICY_YEAR_HEADERS}"),
    "deaths": Role("amount", "death_count todesfälle tote décès"),
    "other": Role("amount", "other_exits other_count sonstige_abgänge autres_sorties"),
    "exposure_amount": Role("amount", "amount_exposed exponierte_summe montant_exposé"),
    "lapse_amount": Role("amount", "amount_lapsed surrender_amount stornosumme montant_racheté"),
}


def _schema(roles: dict[str, Role], *checks: pa.Check) -> pa.DataFrameSchema:
    counts = [name for name, role in roles.items() if role.kind != "own"]
    return pa.DataFrameSchema(
        {"period": pa.Column(_DATE), **dict.fromkeys(counts, optional(float))},
        checks=[*(check for name in counts for check in quantity(name)), *checks],
    )


CELLS = Layout("cells", _GROUPED, [("period",), _EXPOSED, _LAPSED], _schema(_GROUPED))
RATE_HEADERS = (
    "lapse_rate surrender_rate cancellation_rate stornoquote stornorate quote taux taux_rachat "
    "taux_chute taux_résiliation"
)
PANEL = Layout(
    "panel",
    {
        "company": Role(
            "category",
            "company_name insurer firm entity unternehmen gesellschaft versicherer société "
            "compagnie assureur entreprise",
        ),
        "rate": Role("rate", RATE_HEADERS),
        **_COUNTS,
    },
    [("company",), ("period",), ("rate", *_LAPSED), ("rate", *_EXPOSED)],
    _schema(
        _COUNTS,
        *probability("rate"),
        rule(
            "repeated_row",
            "period",
            lambda table: ~table.duplicated(["company", "period"]),
            "comes twice for one company",
            "Keep one row a company and period, or read the file as cells with '--column company='.",
        ),
    ),
)
MARKET = Layout(
    "market",
    {
        "date": Role(
            "quote_date",
            "period year quarter month day observation_date datum stichtag jahr monat tag année mois jour",
        )
    },
    [("date",)],
    pa.DataFrameSchema(
        {"date": pa.Column(_DATE, nullable=True)}, checks=[filled("date"), once("date")]
    ),
)
PORTFOLIO = Layout(
    "portfolio",
    {
        "duration": Role("number", _DURATION),
        "count": Role("amount", "policies policy_count anzahl nombre"),
    },
    [("duration",)],
    pa.DataFrameSchema(checks=[*quantity("duration"), *quantity("count")]),
)
