<catalog>
  <product sku="D-400"><name>Bolt</name><price>0.35</price></product>
  <product sku="B-220"><price>2.10</price><name>Bracket</name></product>
  <product sku="A-100"><name>Hinge</name><price>4.80</price></product>
</catalog>
