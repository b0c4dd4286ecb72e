"""healthcheck.py URL PATTERN: exits 0 if the page is served, and a line of it matches."""

import os
import re
import sys
import urllib.request
from pathlib import Path

url, pattern = sys.argv[1:]
opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
try:
    token = os.environ.get("IED_WEB_READ_TOKEN", "")
    if path := os.environ.get("IED_WEB_READ_TOKEN_FILE"):
        token = Path(path).read_text(encoding="utf-8-sig").strip()
    if token:
        opener.addheaders = [("Authorization", f"Bearer {token}".encode().decode("latin-1"))]
    with opener.open(url, timeout=4) as response:
        page = response.read().decode()
except OSError as error:
    sys.exit(f"{url}: {error.strerror or error}")
sys.exit(0 if re.search(pattern, page, re.MULTILINE) else f"{url}: nothing matches {pattern}")
