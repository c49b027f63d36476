<?xml version="1.0" encoding="UTF-8"?>
<{{.Service}}-user-profile xmlns="{{.Namespace}}" xmlns:cp="urn:ietf:params:xml:ns:common-policy" XUI-URI="sip:template@{{.Domain}}" user-profile-index="1">
  <Name/>
  <Status>true</Status>
  <ProfileName>{{.Role.Title}}</ProfileName>
  <Common index="1">
    <UserAlias/>
    <{{.Label}}UserID>
      <uri-entry/>
      <display-name/>
    </{{.Label}}UserID>
{{- if eq .Service "mcdata"}}
    <TxRxControl>
      <MaxData1To1>104857600</MaxData1To1>
      <MaxTime1To1>PT600S</MaxTime1To1>
      <TxReleaseList/>
    </TxRxControl>
    <GroupEmergencyAlert>
      <entry index="1" entry-info="UseCurrentlySelectedGroup"><uri-entry/></entry>
    </GroupEmergencyAlert>
    <One-to-One-Communication/>
{{- else}}
    <PrivateCall>
      <PrivateCallList index="1"/>
    </PrivateCall>
    <{{.Label}}-group-call>
      <MaxSimultaneousCallsN6>{{.Role.Calls}}</MaxSimultaneousCallsN6>
      <EmergencyCall>
        <{{.Label}}GroupInitiation>
          <entry index="1" entry-info="UseCurrentlySelectedGroup"><uri-entry/></entry>
        </{{.Label}}GroupInitiation>
      </EmergencyCall>
      <ImminentPerilCall>
        <{{.Label}}GroupInitiation>
          <entry index="1" entry-info="UseCurrentlySelectedGroup"><uri-entry/></entry>
        </{{.Label}}GroupInitiation>
      </ImminentPerilCall>
      <EmergencyAlert>
        <entry index="1" entry-info="UseCurrentlySelectedGroup"><uri-entry/></entry>
      </EmergencyAlert>
      <Priority>{{.Role.Priority}}</Priority>
    </{{.Label}}-group-call>
{{- end}}
    <ParticipantType>{{.Role.Participant}}</ParticipantType>
    <MissionCriticalOrganization>{{xml .Organisation}}</MissionCriticalOrganization>
  </Common>
  <OnNetwork index="1">
{{- if eq .Service "mcptt"}}
    <MCPTTGroupInfo index="1"/>
{{- end}}
    <MaxAffiliationsN2>{{.Role.Affiliations}}</MaxAffiliationsN2>
{{- if eq .Service "mcptt"}}
    <MaxSimultaneousTransmissionsN7>3</MaxSimultaneousTransmissionsN7>
{{- else if eq .Service "mcvideo"}}
    <MaxSimultaneousVideoStreams>{{.Role.Calls}}</MaxSimultaneousVideoStreams>
{{- end}}
  </OnNetwork>
  <cp:ruleset>
    <cp:rule id="permissions">
      <cp:actions>
{{- range .Permissions false}}
        <{{.Name}}>{{ge $.Role.Level .From}}</{{.Name}}>
{{- end}}
        <anyExt>
{{- range .Permissions true}}
          <{{.Name}}>{{ge $.Role.Level .From}}</{{.Name}}>
{{- end}}
        </anyExt>
      </cp:actions>
    </cp:rule>
  </cp:ruleset>
</{{.Service}}-user-profile>
