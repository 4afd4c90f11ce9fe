<?xml version="1.0" encoding="UTF-8"?>
<library>
  <article key="j-114" year="2025">
    <title>Sorting trees that do not fit</title>
    <topic>sorting</topic>
    <topic>memory</topic>
  </article>
  <article key="j-031" year="2025">
    <title>Keys &amp; their order</title>
    <topic>collation</topic>
  </article>
</library>
