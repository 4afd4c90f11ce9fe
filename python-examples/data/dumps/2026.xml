<?xml version="1.0" encoding="UTF-8"?>
<library>
  <article key="j-078" year="2026">
    <title>One table for each level</title>
    <topic>sorting</topic>
    <pages>12</pages>
  </article>
</library>
