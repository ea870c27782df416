"""`streamanova keys`."""

from pathlib import Path

import click

from streamanova.model.text import printable


@click.command("keys")
@click.argument("name", type=click.Path(path_type=Path))
def command(name: Path) -> None:
    """Make a CURVE key pair: NAME.key to hand out, and NAME.key_secret to keep.

    NAME may include a folder, as in keys/service. An existing key is never overwritten.
    """
    from streamanova.wire.keys import make_keys

    public, secret = make_keys(name)
    click.echo(f"public key: {printable(str(public))} (give it to the other end)")
    click.echo(f"secret key: {printable(str(secret))} (keep it; only you can read it)")
