<catalog>
  <product sku="A-100"><name>Hinge</name><price>4.50</price></product>
  <product sku="B-220"><name>Bracket</name><price>2.10</price></product>
  <product sku="C-310"><name>Latch</name><price>7.00</price></product>
</catalog>
