<shop id="s2"><item sku="aa" price="1.25"><name>Nut</name></item></shop>
