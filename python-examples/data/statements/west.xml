<Stmt xmlns="urn:example:statement:2">
  <Acct>W-300</Acct>
  <Ntry><Ref>E-4</Ref><Amt Ccy="EUR">1.00</Amt><Day>2026-01-05</Day></Ntry>
  <Ntry><Ref>E-5</Ref><Amt Cc
