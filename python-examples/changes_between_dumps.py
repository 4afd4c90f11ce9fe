"""Lists the changes between two dumps as a pandas data frame, whatever their records' order.

python changes_between_dumps.py [OLD NEW]
"""

import sys
from pathlib import Path

import pandas
import slicesort

data = Path(__file__).parent / "data"
old, new = sys.argv[1:] or [str(data / f"catalog-{day}.xml") for day in ("monday", "tuesday")]

changes = pandas.DataFrame.from_arrow(slicesort.xml_diff(old, new, by="product => @sku"))
print(changes["op"].value_counts().to_string())
print(changes.loc[changes["op"] == "update", ["path", "old", "new"]].to_string(index=False))
