<book lang="en">
  <title>Useful knots</title>
  <chapter>
    <title>Loops</title>
  </chapter>
  <chapter>
    <title>Bends</title>
    <line>They join two ropes.</line>
  </chapter>
</book>
