<?xml version="1.0" encoding="UTF-8"?>
<company>
  <region name="North">
    <!-- on leave until March -->
    <employee ID="454">
      <role>Driver</role>
      <salary>41000</salary>
    </employee>
    <employee ID="77"><!-- part time -->
      <salary>23500.50</salary>
      <role>Clerk</role>
    </employee>
  </region>
  <region name="Coast">
    <employee ID="1203">
      <role>R&amp;D</role>
      <salary>58000</salary>
    </employee>
    <employee ID="323">
      <salary>47000</salary>
      <role>Planner</role>
    </employee>
  </region>
</company>
