from streamvol.cli.event_text import line
from streamvol.runners.shared.notify.digest import Digest
from tests.support.events import TIME_NS, alert


def test_a_release_is_named_as_text():
    ahead = alert(
        rule="soon", when="release", value=140.2, release="*CPI*", release_time_ns=TIME_NS + 300 * 10**9
    )
    digest = Digest()
    digest.add(ahead)
    digest.add(alert(rule="big", when="jump", value=42.0, release="*CPI*"))
    assert digest.body(lambda text: text.replace("*", r"\*")).splitlines() == [
        r"soon raised for A at 2024-10-18 12:30:00 UTC: \*CPI\* at 12:35, worth 140 minutes of usual trading",
        r"big raised for A at 2024-10-18 12:30:00 UTC: a jump of 42.0 bp at \*CPI\*",
    ]
    assert line(ahead).endswith("release 140 min (level 0 min)  *CPI* at 12:35")
