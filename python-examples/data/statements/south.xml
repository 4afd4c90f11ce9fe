<s:Stmt xmlns:s="urn:example:statement:2">
  <s:Acct>S-200</s:Acct>
  <s:Ntry><s:Ref>E-3</s:Ref><s:Amt Ccy="CHF">42.00</s:Amt><s:Day>2026-01-05</s:Day><s:Note>Seeds</s:Note></s:Ntry>
</s:Stmt>
