# Made-up data: a family that shares a pool.
<req name="insert"><ent name="Subscriber"/><set><expr><attr name="MSISDN"/><value val="447700900200"/></expr><expr><attr name="IMSI"/><value val="001010000000100"/></expr><expr><attr name="NAI"/><value val="ada@example.net"/></expr><expr><attr name="Tier"/><value val="gold"/></expr></set></req>
<req name="insert"><ent name="Subscriber"/><set><expr><attr name="MSISDN"/><value val="447700900202"/></expr><expr><attr name="IMSI"/><value val="001010000000102"/></expr></set></req>
<req name="insert"><ent name="Pool"/><set><expr><attr name="PoolID"/><value val="1000"/></expr><expr><attr name="Tier"/><value val="family"/></expr></set></req>
<req name="operation"><oper name="AddPoolMember"><expr><attr name="PoolID"/><value val="1000"/></expr><expr><attr name="MSISDN"/><value val="447700900200"/></expr><expr><attr name="MSISDN"/><value val="447700900202"/></expr></oper></req>
