<Stmt xmlns="urn:example:statement:1">
  <Acct>N-100</Acct>
  <Ntry><Ref>E-2</Ref><Amt Ccy="EUR">120.5</Amt><Day>2026-01-05</Day><Note>Rent</Note><Note>January</Note></Ntry>
  <Ntry><Ref>E-1</Ref><Amt Ccy="EUR">8</Amt><Day>2026-01-05+01:00</Day></Ntry>
</Stmt>
