"""What `serve` and `setup` say: which store the service has, and how a phone gets to it."""

import sys
from pathlib import Path

import segno

from k9_cloud.accounts.addresses import Authority, for_phones
from k9_cloud.accounts.teams import is_unused
from k9_cloud.backups import van
from k9_cloud.settings import Settings
from k9_cloud.store import place_of
from k9_cloud.store.table import Table
from k9pulse.output import print_stderr


def _show_qr(link: str) -> None:
    segno.make_qr(link).terminal(sys.stderr, compact=True, border=2)


def name_the_store(settings: Settings, table: Table) -> None:
    if not is_unused(table):
        print_stderr(f"Its store is {place_of(settings)}")
        if filled_ms := van.filled_ms(table):
            print_stderr(
                f"It is a van's, with home's limits and tokens of {van.in_words(filled_ms)}.\n"
                "Before each outing, bring them up to date with `k9pulse restore FILE --van`.\n"
                "A phone signs in here once, by pasting its invitation from home. For an admin"
                " who has none,\npaste what `k9pulse token create --role admin` prints for this"
                " store."
            )
        return
    other = "K9PULSE_DYNAMODB_TABLE" if settings.dynamodb_table else "--data"
    print_stderr(
        f"Its store is {place_of(settings)}, which is new and has no dogs.\nIf you expected your"
        f" own, name it with {other}, or bring it back with `k9pulse restore`."
    )


def show_the_way_for_phones(settings: Settings, url: str, secret: str | None) -> None:
    """`url` is this machine's own. With `secret`, the address also signs its holder in."""
    address = for_phones((settings.public_url or url).rstrip("/"), settings.listening_on)
    if address.reach == "not_yet":
        print_stderr(
            "\nOnly this machine can reach it. For phones on its network, start it with"
            f" --host 0.0.0.0:\nthey then open {address.url}"
        )
    else:
        link = f"{address.url}/#token={secret}" if secret else address.url
        print_stderr(f"\nOn a phone, {'sign in at' if secret else 'open'} {link}")
        _show_qr(link)
    if address.reach != "https":
        print_stderr(
            "\nA phone needs HTTPS to use a strap, to ring while locked and to open the page"
            " offline.\nOn Debian or a Pi, `k9pulse setup` installs the service with HTTPS."
        )


def show_the_installed_service(url: str, secret: str, ca_file: Path | None) -> None:
    if ca_file:
        authority = Authority.of(url, ca_file)
        print_stderr(
            f"\n{url} works only on this network. Keep that address fixed in your router.\n"
            "A phone must trust this machine's certificates to ring while locked and to open the"
            f" page offline.\nSo on each phone, first open {authority.trust_url}"
        )
        _show_qr(authority.trust_url)
        print_stderr(f"The certificate's SHA-256 fingerprint is {authority.sha256}")
    link = f"{url}/#token={secret}" if secret else url
    if secret:
        print_stderr("\nSign in as the first admin. This link works once, within an hour:")
    else:
        print_stderr("\nThe page is at:")
    print(link, flush=True)
    _show_qr(link)
