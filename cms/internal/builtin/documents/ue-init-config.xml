<?xml version="1.0" encoding="UTF-8"?>
<mcptt-UE-initial-configuration xmlns="{{.Namespace}}" domain="{{.Domain}}">
  <name>{{xml .Organisation}}</name>
  <Default-user-profile User-ID="{{.DefaultUser}}" user-profile-index="1"/>
  <on-network>
    <Timers>
      <T100>2</T100>
      <T101>2</T101>
      <T103>5</T103>
      <T104>2</T104>
      <T132>3</T132>
    </Timers>
    <HPLMN PLMN="00101">
      <service>
        <MCPTT-to-con-ref>internet</MCPTT-to-con-ref>
        <MC-common-core-to-con-ref>internet</MC-common-core-to-con-ref>
        <MC-ID-to-con-ref>internet</MC-ID-to-con-ref>
      </service>
    </HPLMN>
    <App-Server-Info>
      <idms-auth-endpoint/>
      <idms-token-endpoint/>
      <http-proxy/>
      <gms/>
      <cms/>
      <kms/>
      <tls-tunnel-auth-method>
        <mutual-authentication>false</mutual-authentication>
      </tls-tunnel-auth-method>
    </App-Server-Info>
    <GMS-URI/>
    <group-creation-XUI>sip:gms@{{.Domain}}</group-creation-XUI>
    <GMS-XCAP-root-URI/>
    <CMS-XCAP-root-URI/>
    <integrity-protection-enabled>false</integrity-protection-enabled>
    <confidentiality-protection-enabled>false</confidentiality-protection-enabled>
    <anyExt>
      <MCPTT-Service-Details>
        <IPv6-Required>false</IPv6-Required>
        <Server-URI>sip:mcptt@{{.Domain}}</Server-URI>
      </MCPTT-Service-Details>
      <MCVideo-Service-Details>
        <IPv6-Required>false</IPv6-Required>
        <Server-URI>sip:mcvideo@{{.Domain}}</Server-URI>
      </MCVideo-Service-Details>
      <MCData-Service-Details>
        <IPv6-Required>false</IPv6-Required>
        <Server-URI>sip:mcdata@{{.Domain}}</Server-URI>
      </MCData-Service-Details>
    </anyExt>
  </on-network>
</mcptt-UE-initial-configuration>
