import lapsekit


@lapsekit.hookimpl
def lapsekit_models():
    from lapsekit_credibility.model import Credibility

    return [Credibility]


@lapsekit.hookimpl
def lapsekit_checks():
    from lapsekit_credibility.checks import BETWEEN

    return [BETWEEN]


@lapsekit.hookimpl
def lapsekit_reference_cases():
    from lapsekit_credibility.checks import AS_ANOVA

    return [AS_ANOVA]
