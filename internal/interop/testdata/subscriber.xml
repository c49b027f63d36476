<?xml version="1.0" encoding="UTF-8"?>
<!-- The test fills in the words in capitals. -->
<scenario name="subscriber">
  <send retrans="500"><![CDATA[
      SUBSCRIBE sip:gms@mcx.example.org SIP/2.0
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:radio@ims.example.org>;tag=[pid]
      To: <sip:gms@mcx.example.org>
      Call-ID: [call_id]
      CSeq: 1 SUBSCRIBE
      Contact: <sip:radio@[local_ip]:[local_port];transport=[transport]>
      Event: xcap-diff;diff-processing=aggregate
      Accept: application/xcap-diff+xml
      Expires: 600
      P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
      Content-Type: multipart/mixed;boundary=b
      Content-Length: [len]

      --b
      Content-Type: application/vnd.3gpp.mcptt-info+xml

      <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params><mcptt-access-token type="Normal">
      <mcpttString>TOKEN</mcpttString></mcptt-access-token></mcptt-Params></mcpttinfo>
      --b
      Content-Type: application/resource-lists+xml

      <resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>
      <entry uri="org.openmobilealliance.groups/global/byGroupID/sip:north@mcx.example.org"/>
      <entry uri="org.3gpp.MCPTT-GKTP/global/byGroupID/sip:north@mcx.example.org/~~/group/list-service/mgktp:GKTPs?xmlns(mgktp=urn:3gpp:ns:mcpttGKTP:1.0)"/>
      </list></resource-lists>
      --b--
  ]]></send>
  <recv response="200" rrs="true"/>
  <recv request="NOTIFY"><action>
    <ereg search_in="hdr" header="Via:" regexp="^ *SIP/2.0/[A-Z]+ LAST_HOP;" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="Subscription-State:" regexp="active;expires=[0-9]+" check_it="true" assign_to="seen"/>
    <ereg search_in="hdr" header="Event:" regexp="xcap-diff" check_it="true" assign_to="seen"/>
    <ereg search_in="body" regexp="north@mcx.example.org. new-etag=" check_it="true" assign_to="seen"/>
    <ereg search_in="body" regexp="GKTP id=[^>]*>[0-9A-Fa-f]{600}" check_it="true" assign_to="seen"/>
  </action></recv>
  <send><![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_From:]
      [last_To:]
      [last_Call-ID:]
      [last_CSeq:]
      Content-Length: 0
  ]]></send>

  <recv request="NOTIFY"><action>
    <ereg search_in="hdr" header="Via:" regexp="^ *SIP/2.0/[A-Z]+ LAST_HOP;" check_it="true" assign_to="seen"/>
    <ereg search_in="body" regexp="previous-etag=.*d:replace.*Flood response" check_it="true" assign_to="seen"/>
  </action></recv>
  <send><![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_From:]
      [last_To:]
      [last_Call-ID:]
      [last_CSeq:]
      Content-Length: 0
  ]]></send>

  <send retrans="500"><![CDATA[
      SUBSCRIBE [next_url] SIP/2.0
      [routes]
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:radio@ims.example.org>;tag=[pid]
      To: <sip:gms@mcx.example.org>[peer_tag_param]
      Call-ID: [call_id]
      CSeq: 2 SUBSCRIBE
      Contact: <sip:radio@[local_ip]:[local_port];transport=[transport]>
      Event: xcap-diff;diff-processing=aggregate
      Accept: application/xcap-diff+xml
      Expires: 300
      Content-Length: 0
  ]]></send>
  <recv response="200"/>
  <recv request="NOTIFY"><action>
    <ereg search_in="hdr" header="Subscription-State:" regexp="active;expires=(300|2[0-9][0-9])" check_it="true" assign_to="seen"/>
    <ereg search_in="body" regexp="north@mcx.example.org. new-etag=" check_it="true" assign_to="seen"/>
  </action></recv>
  <send><![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_From:]
      [last_To:]
      [last_Call-ID:]
      [last_CSeq:]
      Content-Length: 0
  ]]></send>

  <send retrans="500"><![CDATA[
      SUBSCRIBE [next_url] SIP/2.0
      [routes]
      Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch]
      Max-Forwards: 70
      From: <sip:radio@ims.example.org>;tag=[pid]
      To: <sip:gms@mcx.example.org>[peer_tag_param]
      Call-ID: [call_id]
      CSeq: 3 SUBSCRIBE
      Contact: <sip:radio@[local_ip]:[local_port];transport=[transport]>
      Event: xcap-diff;diff-processing=aggregate
      Accept: application/xcap-diff+xml
      Expires: 0
      Content-Length: 0
  ]]></send>
  <recv response="200"/>
  <recv request="NOTIFY"><action>
    <ereg search_in="hdr" header="Subscription-State:" regexp="terminated;reason=timeout" check_it="true" assign_to="seen"/>
  </action></recv>
  <send><![CDATA[
      SIP/2.0 200 OK
      [last_Via:]
      [last_From:]
      [last_To:]
      [last_Call-ID:]
      [last_CSeq:]
      Content-Length: 0
  ]]></send>
  <Reference variables="seen"/>
</scenario>
