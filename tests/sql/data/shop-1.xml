<!DOCTYPE shop [<!ENTITY gift "<tag>gift</tag>"><!ATTLIST item unit CDATA "each">]>
<shop xmlns:p="urn:p" id="s1">
  <item sku="b" price="2.50"><name>Tea &amp; cups</name><tag>hot</tag>&gift;</item>
  <item sku="a" price="10.00"><name>Jam</name><p:note>Keep <b>cool</b> and dry</p:note></item>
</shop>
