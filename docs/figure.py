"""Take the figure of next year's total out of a report: figure.py REPORT.html OUT.svg."""

import base64
import re
import sys
from pathlib import Path

if __name__ == "__main__":
    page = Path(sys.argv[1]).read_text("utf-8")
    found = re.search(r'base64,([^"]+)" alt="The distribution of next year', page)
    if found is None:
        sys.exit("The report has no such figure.")
    Path(sys.argv[2]).write_bytes(base64.b64decode(found[1]))
