<book lang="en">
  <title>Knots</title>
  <chapter>
    <title>Bends</title>
    <line>They join ropes.</line>
  </chapter>
  <note>Draft</note>
</book>
