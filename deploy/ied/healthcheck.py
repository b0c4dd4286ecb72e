"""healthcheck.py URL PATTERN: exits 0 if the page is served, and a line of it matches."""

import re
import sys
import urllib.request

url, pattern = sys.argv[1:]
opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
try:
    with opener.open(url, timeout=4) as response:
        page = response.read().decode()
except OSError as error:
    sys.exit(f"{url}: {error}")
sys.exit(0 if re.search(pattern, page, re.MULTILINE) else f"{url}: nothing matches {pattern}")
