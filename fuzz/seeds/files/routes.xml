<?xml version="1.0"?>
<!-- c -->
<updateSubscriberNAI ent="subscriberRouting" ns="dsr"><host>h</host><user>u</user><pcrf>b</pcrf></updateSubscriberNAI>
<deleteSubscriber ent="subscriberRouting" ns="dsr"><imsi>0010100001</imsi><msisdn>447700900123</msisdn></deleteSubscriber>
