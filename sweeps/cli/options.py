"""Arguments that several commands share."""

from typing import Annotated

import typer

Store = Annotated[str, typer.Argument(help="A folder or s3:// URL.", metavar="STORE")]
Where = Annotated[
    list[str] | None,
    typer.Option(
        help="Keep a value, a list or a range: alpha=0.3, alpha=0.1,0.3 or alpha=0.1:0.5. "
        "Repeat it for other names.",
        metavar="NAME=VALUES",
    ),
]
