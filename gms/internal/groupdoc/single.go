package groupdoc

import (
	"strings"

	"github.com/mcx-csc/csc/xcap/xmltree"
)

// isSingle reports whether an element of this name may stand only once in its
// parent. The schemas cannot say so, because these enter through wildcards. An
// unknown name may repeat.
func isSingle(name xmltree.Name) bool {
	if name.Space == InfoNamespace {
		return singleInfo[name.Local]
	}
	return name == cp("ruleset") || name == oxe("supported-services") ||
		name == ls("allow-initiate-conference") || name == ls("join-handling")
}

var singleInfo = func() map[string]bool {
	set := map[string]bool{}
	for name := range strings.FieldsSeq(singleInfoNames) {
		set[name] = true
	}
	return set
}()

const singleInfoNames = `
	allow-MCPTT-emergency-alert allow-MCPTT-emergency-call allow-imminent-peril-call audio-mixing-entity
	audio-mixing-performed-in-the-network forbidden-deaffiliation-FAs forbidden-deaffiliation-if-last-FAs
	level-within-group-hierarchy level-within-user-hierarchy max-number-simultaneous-talkers
	mcdata-allow-conversation-management mcdata-allow-emergency-alert mcdata-allow-enhanced-status
	mcdata-allow-file-distribution mcdata-allow-rx-control mcdata-allow-short-data-service
	mcdata-allow-transmit-data-in-this-group mcdata-allow-tx-control mcdata-default-charset
	mcdata-enhanced-status-operational-values mcdata-max-data-in-single-request mcdata-max-time-in-single-request
	mcdata-mcdata-id mcdata-off-network-ProSe-media-PPPP mcdata-off-network-ProSe-media-PQI
	mcdata-off-network-ProSe-signalling-PPPP mcdata-off-network-ProSe-signalling-PQI
	mcdata-on-network-allow-getting-affiliation-list mcdata-on-network-group-priority
	mcdata-on-network-max-data-size-auto-recv mcdata-on-network-max-data-size-for-FD
	mcdata-on-network-max-data-size-for-SDS mcdata-protect-media mcdata-protect-transmission-control
	mcptt-on-network-audio-cut-in mcptt-speech mcvideo-active-real-time-video-mode mcvideo-allow-emergency-alert
	mcvideo-allow-emergency-call mcvideo-allow-imminent-peril-call
	mcvideo-maximum-simultaneous-mcvideo-transmitting-group-members mcvideo-mcvideo-id
	mcvideo-non-real-time-video-mode mcvideo-non-urgent-real-time-video-mode
	mcvideo-off-network-ProSe-emergency-call-media-PPPP mcvideo-off-network-ProSe-emergency-call-media-PQI
	mcvideo-off-network-ProSe-emergency-call-signalling-PPPP
	mcvideo-off-network-ProSe-emergency-call-signalling-PQI
	mcvideo-off-network-ProSe-imminent-peril-call-media-PPPP
	mcvideo-off-network-ProSe-imminent-peril-call-media-PQI
	mcvideo-off-network-ProSe-imminent-peril-call-signalling-PPPP
	mcvideo-off-network-ProSe-imminent-peril-call-signalling-PQI mcvideo-off-network-ProSe-media-PPPP
	mcvideo-off-network-ProSe-media-PQI mcvideo-off-network-ProSe-signalling-PPPP
	mcvideo-off-network-ProSe-signalling-PQI mcvideo-off-network-arbitration-approach
	mcvideo-off-network-in-progress-emergency-state-cancellation-timeout
	mcvideo-off-network-in-progress-imminent-peril-state-cancellation-timeout mcvideo-off-network-maximum-duration
	mcvideo-off-network-maximum-simultaneous-transmissions mcvideo-on-network-allow-conference-state
	mcvideo-on-network-allow-getting-affiliation-list mcvideo-on-network-group-priority
	mcvideo-on-network-invite-members mcvideo-on-network-maximum-duration
	mcvideo-on-network-minimum-number-to-start mcvideo-on-network-required mcvideo-preferred-audio-encodings
	mcvideo-preferred-video-encodings mcvideo-preferred-video-frame-rate mcvideo-preferred-video-resolutions
	mcvideo-protect-media mcvideo-protect-transmission-control mcvideo-urgent-real-time-video-mode
	mcvideo-video-media multi-talker-allowed multi-talker-control off-network-IP-multicast-address
	off-network-PDN-type off-network-ProSe-emergency-call-media-PPPP off-network-ProSe-emergency-call-media-PQI
	off-network-ProSe-emergency-call-signalling-PPPP off-network-ProSe-emergency-call-signalling-PQI
	off-network-ProSe-imminent-peril-call-media-PPPP off-network-ProSe-imminent-peril-call-media-PQI
	off-network-ProSe-imminent-peril-call-signalling-PPPP off-network-ProSe-imminent-peril-call-signalling-PQI
	off-network-ProSe-layer-2-group-id off-network-ProSe-media-PPPP off-network-ProSe-media-PQI
	off-network-ProSe-relay-service-code off-network-ProSe-signalling-PPPP off-network-ProSe-signalling-PQI
	off-network-hang-timer off-network-in-progress-emergency-state-cancellation-timeout
	off-network-in-progress-imminent-peril-state-cancellation-timeout off-network-maximum-duration
	off-network-queue-usage on-network-action-upon-expiration-of-timeout-for-acknowledgement-of-required-members
	on-network-affiliation-to-group-required on-network-allow-conference-state
	on-network-allow-getting-affiliation-list on-network-allow-getting-member-list on-network-disabled
	on-network-group-priority on-network-hang-timer on-network-in-progress-emergency-state-cancellation-timeout
	on-network-in-progress-imminent-peril-state-cancellation-timeout on-network-invite-members
	on-network-max-participant-count on-network-maximum-duration on-network-minimum-number-of-affiliated-members
	on-network-minimum-number-to-start on-network-reception-hang-timer on-network-recvonly on-network-required
	on-network-temporary on-network-timeout-for-acknowledgement-of-required-members owner participant-type
	preconfigured-group-use-only preferred-voice-encodings protect-floor-control-signalling protect-media
	require-multicast-floor-control-signalling user-priority user-reception-priority`
