- id: slicesort
  name: slicesort
  description: Sort the files that slicesort.toml names.
  entry: slicesort sort --in-place --configured
  language: system
- id: slicesort-check
  name: slicesort --check
  description: Show the files that slicesort.toml names and that are not sorted, and change nothing.
  entry: slicesort sort --check --diff --configured
  language: system
