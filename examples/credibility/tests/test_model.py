from lapsekit.validation import parametrize_with_checks
from lapsekit_credibility.model import Credibility


@parametrize_with_checks(Credibility)
def test_the_harness(check):
    check()
